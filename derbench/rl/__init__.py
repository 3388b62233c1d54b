"""The Gymnasium view of the simulator, PPO training, and stored policies."""

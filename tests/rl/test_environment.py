import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_baselines

from derbench import Battery, Scenario, load_tariff, simulate
from derbench.rl.training import ShapedReward
from derbench.storage import bundled
from tests.builders import daily, lossless, site

ID = "derbench/Building-v0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"config": bundled("configs") / "examples/monthly.yaml"}])
def test_it_passes_both_checkers(options):
    check_env(gymnasium.make(ID, **options).unwrapped)
    check_for_baselines(gymnasium.make(ID, **options).unwrapped)


def rewards(env, action):
    env.reset(options={"period": 0})
    found, done = [], False
    while not done:
        _, reward, done, _, _ = env.step(np.array(action, np.float32))
        found.append(reward)
    return found


def test_each_rise_of_the_peak_is_paid_when_it_happens():
    scenario = Scenario(site([3, 2, 4, 1]), lossless(2, 1, salvage_per_kwh=0.5), daily(0.1, 0, 10))
    env = gymnasium.make(ID, scenario=scenario)
    assert rewards(env, [0, 0]) == pytest.approx([-30.3, -0.2, -10.4, -0.1 + 1])


def test_the_return_is_the_simulators_surplus_under_any_tariff():
    tariff = load_tariff(bundled("configs") / "tariffs/time-of-use.yaml")
    scenario = Scenario(site(np.arange(96) % 17, step_hours=0.25), Battery(5, 1, 1), tariff)
    total = sum(rewards(gymnasium.make(ID, scenario=scenario), [0, 0]))
    assert total == pytest.approx(simulate("backup", scenario).surplus)


def test_shaping_keeps_the_difference_between_any_two_policies():
    env = gymnasium.make(ID).unwrapped
    shaped = ShapedReward(env)
    real = sum(rewards(env, [-0.1, 0.5])) - sum(rewards(env, [1, -1]))
    seen = sum(rewards(shaped, [-0.1, 0.5])) - sum(rewards(shaped, [1, -1]))
    assert seen * shaped.unit == pytest.approx(real)

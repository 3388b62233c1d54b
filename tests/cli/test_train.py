import json

from derbench.rl.policies import load_policy
from tests.builders import derbench, files_in, site, write_config, write_site

OWN = {
    "site": {"data": "meter.csv"},
    "battery": {"capacity_kwh": 4, "charge_kw": 2, "discharge_kw": 2},
    "tariff": {"buy_per_kwh": 0.2, "demand_per_kw": 10, "billing_period": "day"},
    "controllers": ["ppo"],
}


def test_a_policy_is_trained_on_earlier_days_alone_and_then_used(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = write_config(tmp_path, **OWN, days={"from": "2024-01-04"})
    write_site(tmp_path / "meter.csv", site([1, 2, 3] * 32))
    assert derbench("sweep", path) == 2
    assert derbench("train-rl", path, "--episodes", 100, "--seed", 3) == 0
    (file,) = (tmp_path / "policies").iterdir()
    policy = load_policy(file)
    assert (policy.training.days, policy.training.seed, policy.about["last_day"]) == (
        "real",
        3,
        "2024-01-03",
    )
    assert derbench("sweep", path) == 0
    assert list(json.loads((tmp_path / "results/study/run.json").read_text())["policies"]) == [
        file.name
    ]

    capsys.readouterr()
    assert derbench("train-rl", path, "--episodes", 100, "--seed", 3) == 0
    assert "Training 0 of 1" in capsys.readouterr().err

    write_site(tmp_path / "meter.csv", site([1, 2, 3] * 24 + [90] * 24))
    assert derbench("train-rl", path, "--episodes", 100, "--seed", 3, "--policy-dir", "again") == 0
    assert files_in(tmp_path / "again") == files_in(tmp_path / "policies")

    write_site(tmp_path / "meter.csv", site([3, 2, 1] * 32))
    assert derbench("sweep", path) == 2


def test_with_no_data_the_baselines_train_on_synthetic_days_and_say_so(tmp_path, capsys):
    assert derbench("train-rl", "--episodes", 3, "--policy-dir", tmp_path) == 0
    assert "synthetic" in capsys.readouterr().err
    policies = [load_policy(path) for path in sorted(tmp_path.iterdir())]
    found = [(p.training.days, p.about["last_day"], len(p.surplus)) for p in policies]
    assert found == [("synthetic", "2017-11-30", 3), ("synthetic", "2024-04-30", 3)]


def test_it_never_trains_on_the_days_that_are_scored(tmp_path, capsys):
    write_site(tmp_path / "meter.csv", site([1] * 96))
    assert derbench("train-rl", write_config(tmp_path, **OWN)) == 2
    assert "Set days.from later" in capsys.readouterr().err

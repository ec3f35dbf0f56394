"""Study files with plausible numbers, drawn from a seed over wide ranges."""

import numpy as np


class Draws:
    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)

    def between(self, low, high):
        """Even on a logarithmic scale."""
        return float(f"{low * (high / low) ** self._rng.random():.4g}")

    def whole(self, low, high):
        return int(self._rng.integers(low, high + 1))

    def one_of(self, *values):
        return values[self.whole(0, len(values) - 1)]

    def life(self, low, high, families=("weibull",)):
        family = self.one_of(*families)
        shape = (
            self.between(0.3, 1.2) if family == "lognormal" else self.one_of(0.8, 1, 1.5, 2, 3.5)
        )
        return {"distribution": family, "shape": shape, "scale": self.between(low, high)}


def lot_size(d):
    demand = d.between(100, 5000)
    return {
        "time_unit": "day",
        "demand_rate": demand,
        "production_rate": demand * (1 + d.between(0.01, 1.5)),
        "life": d.life(2, 60, ("weibull", "gamma", "lognormal")),
        "repair": d.life(0.05, 2, ("gamma", "lognormal")),
        "repair_delay": d.one_of(0, d.between(0.02, 1)),
        "reject_rate": demand * d.between(0.01, 0.5),
        "setup_cost": d.between(10, 2000),
        "repair_cost": d.between(100, 10_000),
        "maintenance_cost": d.between(20, 2000),
        "holding_cost": d.between(0.002, 2),
        "shortage_cost": d.between(0.5, 100),
        "reject_cost": d.between(0.1, 20),
        "method": d.one_of("exact", "exact", "mean"),
    }


def control_chart(d):
    return {
        "time_unit": "hour",
        "life": d.life(100, 3000),
        "breakdown_share": d.one_of(0.0, 0.3, 0.7),
        "machine_shift": d.between(0.4, 3),
        "outside_rate": d.one_of(0, d.between(1e-4, 1e-2)),
        "outside_shift": d.between(0.5, 2),
        "sigma": 1,
        "tolerance": d.between(2.5, 5),
        "production_rate": d.between(5, 500),
        "item_time": d.between(0.005, 0.5),
        "false_alarm_time": d.between(0.1, 2),
        "search_time": d.between(0.1, 2),
        "repair_time": d.between(1, 16),
        "maintenance_time": d.between(0.5, 4),
        "restoration": d.one_of(1.0, 0.7),
        "sample_cost": d.between(1, 50),
        "item_cost": d.between(0.1, 10),
        "reject_cost": d.between(2, 3000),
        "lost_item_cost": d.between(1, 40),
        "search_cost_rate": d.between(30, 500),
        "labour_cost_rate": d.between(30, 500),
        "repair_cost": d.between(300, 20_000),
        "maintenance_cost": d.between(100, 3000),
        "largest_sample": 12,
    }


def _abilities(d):
    return {"speed_up": d.one_of(0.0, 0.1, 0.3), "reconfiguration_time": d.between(30, 900)}


def resilience(d):
    count = d.whole(2, 4)
    stages = [
        {"name": f"S{n}", "machines": d.whole(1, 4), "reliability": 1 - d.between(0.02, 0.2)}
        for n in range(count)
    ]
    return _abilities(d) | {
        "cycle_time": d.between(20, 200),
        "buffers": [d.whole(2, 25) for _ in range(count - 1)],
        "stage": stages,
        "stop": {"stage": d.one_of(*stages)["name"], "duration": d.between(300, 10_000)},
    }


def design(d):
    layouts = [
        {
            "name": name,
            "stages": d.whole(2, 3),
            "machines": d.whole(1, 4),
            "cycle_time": d.between(60, 200),
            "reliability": 1 - d.between(0.02, 0.15),
            "hourly_cost": d.between(30, 300),
            "machine_costs": {"plain": d.between(5e4, 2e5), "able": d.between(1e5, 3e5)},
            "stops": [{"duration": d.between(600, 7200), "per_hour": d.between(0.01, 0.3)}],
        }
        for name in "abc"
    ]
    return {
        "demand": d.between(1e5, 1e6),
        "life": d.whole(1, 15),
        "buffer_sizes": [d.whole(2, 6), d.whole(8, 24)],
        "buffer_cost": d.between(500, 20_000),
        "prices": {"lost_part": d.between(1, 30)},
        "machine_type": [{"name": "plain"}, {"name": "able"} | _abilities(d)],
        "layout": layouts,
    }


def network(d):
    stations = []
    for n in range(d.whole(1, 8)):
        weights = np.array([d.between(0.1, 1) * 4**level for level in range(d.whole(2, 6))])
        stations.append(
            {
                "name": f"a{n}",
                "capacities": np.linspace(0, d.between(130, 400), len(weights)).tolist(),
                "probabilities": (weights / weights.sum()).tolist(),
                "success_rate": 1 - d.between(0.002, 0.08),
                "unit_cost": d.between(2, 40),
            }
        )
    return {"time_unit": "hour", "demand": 100, "budget": d.between(50, 8000), "station": stations}


def sequence(d):
    batches = [
        {
            "name": f"B{n}",
            "size": d.whole(20, 500),
            "item_time": d.between(0.01, 0.2),
            "setup_time": d.between(0.2, 3),
            "due": d.between(5, 250),
            "penalty": d.between(2, 100),
            "carrying_cost": d.between(1e-4, 0.05),
        }
        for n in range(d.one_of(1, 3, 6, 12))
    ]
    machine = {
        "life": d.life(30, 1000),
        "age": d.between(1, 300),
        "repair_time": d.between(1, 16),
        "maintenance_time": d.between(0.5, 5),
        "repair_cost": d.between(10, 2000),
        "maintenance_cost": d.between(10, 500),
        "failures": d.one_of("any", "one_per_batch"),
    }
    return {"time_unit": "hour", "batch": batches, "machine": machine}


def leasing(d):
    return {
        "demand": [d.between(1000, 9000) for _ in range(d.whole(1, 6))],
        "demand_deviation": d.one_of(0, d.between(10, 500)),
        "service_level": d.one_of(0.5, 0.9, 0.99),
        "return_share": d.one_of(0.0, 0.1),
        "days": 20,
        "hourly_output": 10,
        "normal_hours": 8,
        "overtime_hours": d.one_of(0, 2),
        "whole_hours": d.one_of(False, True),
        "fewest_machines": d.whole(0, 2),
        "most_machines": d.whole(4, 8),
        "machine_cost": d.between(100, 3000),
        "change_cost": d.between(1, 300),
        "overtime_cost": d.between(1, 30),
        "idle_cost": d.between(0.1, 10),
        "stock_cost": d.between(1e-5, 0.1),
        "stock_target": d.one_of(0, 300),
        "wear": {
            "life": d.life(150, 2000),
            "maintenance_cost": d.between(50, 1000),
            "repair_cost": d.between(300, 5000),
        },
    }


PLAUSIBLE = {
    study.__name__.replace("_", "-"): study
    for study in (lot_size, control_chart, resilience, design, network, sequence, leasing)
}

"""The simulator of v1.toml."""


def simulate(x):
    if x["ribs"] > 10:
        raise ValueError("the ribs are too close to mesh")
    mass = x["height"] * x["thickness"] * (1 + x["ribs"] / 10) * (3 if x["alloy"] == "stål" else 1) / 100
    return {"mass": mass, "stress": 600 * x["load"] / (x["thickness"] * x["height"] ** 2), "cost": x["damping"]}

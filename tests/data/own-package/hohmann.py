import numpy as np

from orbitsweep import api


class Hohmann(api.Model):
    """Two burns between circular orbits, with a change of plane shared between them."""

    center: api.Body
    low: api.Distance
    high: api.Distance
    turn: api.Angle
    first_turn: api.Angle = 0.0
    tank: api.Speed

    def outputs(self):
        return [api.Output("dv", api.units.SPEED, better="less"), api.Output("time", api.units.SECONDS)]

    def constraints(self):
        return ["tank"]

    def evaluate(self, count):
        mu, a = self.center.mu, (self.low + self.high) / 2

        def burn(radius, angle):
            circle, ellipse = np.sqrt(mu / radius), np.sqrt(mu * (2 / radius - 1 / a))
            return np.sqrt(circle**2 + ellipse**2 - 2 * circle * ellipse * np.cos(angle))

        dv = burn(self.low, self.first_turn) + burn(self.high, self.turn - self.first_turn)
        return self.outcome(count, {"dv": dv, "time": np.pi * np.sqrt(a**3 / mu)}, margins={"tank": 1 - dv / self.tank})

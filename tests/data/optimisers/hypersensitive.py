def rates(x, u, t):
    return [u[0] - x[0] ** 3]


def cost(x, u, t):
    return x[0] ** 2 + u[0] ** 2

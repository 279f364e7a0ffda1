"""Halo orbits about the Earth-Moon point L2, by Newton's method on `psrk.sensitivity`.

A halo orbit crosses the plane y = 0 at right angles, twice. So from such a start, x and p_y are
corrected until the next crossing is at right angles too (Howell, Celestial Mechanics 32, 1984).
The frame turns with the Moon, and the state is (x, y, z, p_x, p_y, p_z).
"""

import numpy as np

import psrk

MU = 0.01215058560962404  # the Moon's share of the mass
KILOMETRES, DAYS = 384_400, 27.321661 / (2 * np.pi)  # the units


def H(q, p, mu):
    x, y, z = q
    earth, moon = (np.sqrt((x - at) ** 2 + y**2 + z**2) for at in (-mu, 1 - mu))
    return p @ p / 2 + y * p[0] - x * p[1] - (1 - mu) / earth - mu / moon


def plane(t, state, mu):
    return state[1]


plane.terminal, plane.direction = True, 1
system = psrk.hamiltonian(H, dof=3)
FREE, ZERO = [0, 4], [3, 5]  # x and p_y at the start; p_x and p_z at the crossing


def halo(guess):
    """The start of the orbit with the guess's height, its period, and Newton's residuals."""
    start, residuals = np.array(guess), []
    for _ in range(12):
        half = psrk.sensitivity(system, (0, np.inf), start, args=(MU,), events=plane, t_eval=[])
        miss = half.solution.y_final[ZERO]
        residuals.append(abs(miss).max())
        if residuals[-1] < 1e-13:
            return start, 2 * half.solution.t_final, residuals
        # The derivative includes the shift of the crossing's time.
        start[FREE] -= np.linalg.solve(half.d_y0[np.ix_(ZERO, FREE)], miss)
    raise RuntimeError("Newton's method did not converge; start from a better guess")


GUESS = [1.16, 0, 0.12, 0, 0.96, 0]

if __name__ == "__main__":
    import matplotlib.pyplot as plt
    from comparison import save

    y0, period, residuals = halo(GUESS)
    turn = psrk.sensitivity(system, (0, period), y0, args=(MU,))
    monodromy, J = turn.d_y0, np.kron([[0, 1], [-1, 0]], np.eye(3))
    defect = abs(monodromy.T @ J @ monodromy - J).max()
    print("Newton's residuals:", ", ".join(f"{x:.0e}" for x in residuals))
    print(f"x = {y0[0]:.12f}, p_y = {y0[4]:.12f}, period {period * DAYS:.6f} days")
    print(f"The orbit closes to {abs(turn.solution.y_final - y0).max():.0e}")
    print(f"Largest multiplier {abs(np.linalg.eigvals(monodromy)).max():.1f}")
    print(f"The monodromy matrix is symplectic to {defect:.0e}")

    figure = plt.figure(figsize=(13, 6), layout="constrained")
    plt.rcParams["font.size"] = 13
    grid = figure.add_gridspec(1, 5)
    space, newton = figure.add_subplot(grid[:3], projection="3d"), figure.add_subplot(grid[3:])

    def draw(start, period, **style):
        x, y, z = psrk.solve(system, (0, period), start, args=(MU,)).y[:3] * KILOMETRES / 1000
        space.plot(x - (1 - MU) * KILOMETRES / 1000, y, z, **style)

    for step, count in (-0.01, 11), (0.01, 8):  # the family, each from the two before it
        last = before = y0
        for _ in range(count):
            guess = 2 * last - before
            guess[2] = last[2] + step
            before, (last, its_period, _) = last, halo(guess)
            draw(last, its_period, color=plt.cm.viridis(last[2] / 0.22), lw=1)
    draw(y0, period, color="crimson", lw=3, label=f"period {period * DAYS:.2f} days")
    space.plot([0], [0], [0], "o", color="0.4", ms=9, label="Moon")
    space.set(xlabel="x", ylabel="y", zlabel="z", aspect="equal")
    space.set_title("Halo orbits about L2, in 1,000 km from the Moon")
    space.view_init(15, -65)
    space.locator_params(nbins=4)
    space.legend(loc="upper left")
    newton.semilogy(residuals, "o-", color="crimson")
    newton.set(xlabel="iteration", xticks=range(len(residuals)), title="Newton's residual")
    newton.grid(alpha=0.3)
    save("halo_orbit")

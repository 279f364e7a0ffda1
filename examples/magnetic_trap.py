"""The fraction of charged particles that escape from a magnetic mirror, from their full orbits.

Times are in inverse gyrofrequencies at the centre, and every particle has speed 1. If the magnetic
moment is conserved, a particle escapes when sin²(pitch angle) < 1 / mirror ratio.
"""

import numpy as np

import psrk


def lorentz(t, state, length, ratio):
    """In a vacuum field that grows by `ratio` from the centre to the throats at z = ±length."""
    x, y, z = state[:3]
    B = np.array([-x * z, -y * z, z**2 - (x**2 + y**2) / 2]) * (ratio - 1) / length**2
    B[2] += 1
    return np.concatenate([state[3:], np.cross(state[3:], B)])


def energy(t, state, length, ratio):
    return state[3:] @ state[3:] / 2


def escape(t, state, length, ratio):
    return abs(state[2]) - length


escape.terminal = True


def start(cos_pitch):
    """A particle in the midplane that gyrates around the axis."""
    sin_pitch = np.sqrt(1 - cos_pitch**2)
    return np.array([0, sin_pitch, 0, sin_pitch, 0, cos_pitch])


system = psrk.System(lorentz, {"energy": energy}, names=["x", "y", "z", "vx", "vy", "vz"])
args = (40.0, 4.0)  # length and ratio
y0 = start(0.7)  # a trapped particle
h = 0.2

if __name__ == "__main__":
    from comparison import compare, panels, plot_errors, save

    runs = compare("One trapped particle", system, 3e5, y0, h, args, peer_share=0.005)

    count = 10_000
    cos_pitch = np.random.default_rng(1).uniform(-1, 1, count)  # an isotropic source
    starts = np.array([start(c) for c in cos_pitch])
    swarm = psrk.solve_ensemble(system, (0, 200), starts, h=h, args=args, events=escape)
    lost, loss_cone = swarm.terminated.mean(), 1 - np.sqrt(1 - 1 / args[1])
    error = np.sqrt(lost * (1 - lost) / count)
    print(f"Lost {lost:.3f} ± {error:.3f} of the particles; the loss cone holds {loss_cone:.3f}")

    left, right = panels(2)
    times = np.sort(swarm.t_final[swarm.terminated])
    left.step([0, *times, 200], np.r_[0 : len(times) + 1, len(times)] / count, where="post")
    left.axhline(loss_cone, color="k", ls="--", lw=0.8, label="loss cone")
    left.set(xlabel="t", ylabel="fraction lost", title=f"{count:,} particles")
    left.legend(loc="lower right")
    plot_errors(right, runs, "energy", "Energy of one trapped particle")
    save("magnetic_trap")

// The whole library. Names in psrk::detail are private.
#pragma once

#include "psrk/accumulators.hpp"
#include "psrk/explicit_step.hpp"
#include "psrk/grid.hpp"
#include "psrk/implicit_step.hpp"
#include "psrk/loop.hpp"
#include "psrk/methods.hpp"
#include "psrk/recorders/drift.hpp"
#include "psrk/recorders/events.hpp"
#include "psrk/recorders/trajectory.hpp"
#include "psrk/runtime_step.hpp"
#include "psrk/state.hpp"
#include "psrk/system.hpp"
#include "psrk/systems/pendulum.hpp"
#include "psrk/systems/rigid_body.hpp"
#include "psrk/systems/toda.hpp"
#include "psrk/tableau.hpp"

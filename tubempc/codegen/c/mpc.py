"""Calls the controller in mpc.c through ctypes.

    import mpc
    controller = mpc.Controller()
    u = controller.step(measured)

Controller() compiles mpc.c with $CC, or cc, in a temporary folder. Controller(path) loads a shared library that you built.
"""
import ctypes
import functools
import os
import shlex
import subprocess
import tempfile

# @interface

_CHECKSUM = "@checksum"  # of the C, which tells its states from those of other code

ROUTES = {1: "scratch", 2: "optimal", 3: "improved", 4: "shifted", 5: "iterated", 6: "recovered"}
ERRORS = {
    -1: "a number is NaN or out of range, or the first measurement contradicts the estimate",
    -2: "no plan from this state keeps all limits",
    -3: "the first stage of Algorithm 1 has no solution",
    -4: "rounding kept the solver from an answer",
}


class Error(Exception):
    """A call that failed. Its code is the C error. The controller remembers what it did before."""

    def __init__(self, code):
        super().__init__(ERRORS[code])
        self.code = code

    def __reduce__(self):
        # An exception is otherwise rebuilt from its message.
        return type(self), (self.code,), self.__dict__


@functools.lru_cache(maxsize=None)
def _compiled():
    """Returns the library with its folder, which is removed when Python ends."""
    source = os.path.join(os.path.dirname(os.path.abspath(__file__)), "mpc.c")
    folder = tempfile.TemporaryDirectory()
    library = os.path.join(folder.name, "controller.so")
    compiler = shlex.split(os.environ.get("CC") or "cc")
    try:
        subprocess.run([*compiler, "-std=c99", "-O2", "-shared", "-fPIC", "-o", library, source, "-lm"], check=True)
    except FileNotFoundError:
        raise OSError(f"there is no C compiler {compiler[0]}; name one in CC, or give Controller a library that you built") from None
    return ctypes.CDLL(library), folder


def _vector(values, size, what, origin=None):
    values = [float(v) for v in values]
    if len(values) != size:
        raise ValueError(f"{what} has {len(values)} entries, but needs {size}")
    if origin:
        values = [value - offset for value, offset in zip(values, origin)]
    return (REAL * size)(*values)


def _checked(code):
    if code < 0:
        raise Error(code)
    return code


class Controller:
    """One controller with its own memory. route says how the last step reached its input.

    A copy, shallow or deep, goes on by itself from the same step, and so does one that was pickled.
    """

    def __init__(self, library=None):
        self._load(None if library is None else os.path.abspath(library))
        self.reset()

    def _load(self, library):
        self._library = library
        self._c = _compiled()[0] if library is None else ctypes.CDLL(library)
        self._c.mpc_init.restype = None
        self._c.mpc_state_size.restype = ctypes.c_ulong
        self._state = (ctypes.c_double * (self._c.mpc_state_size() // 8 + 1))()

    def __getstate__(self):
        # The C state holds no pointer, so its bytes are all of it.
        attributes = dict(self.__dict__, _state=bytes(self._state), _source=_CHECKSUM)
        del attributes["_c"]
        return attributes

    def __setstate__(self, attributes):
        attributes = dict(attributes)
        state = attributes.pop("_state")
        source = attributes.pop("_source")
        self.__dict__.update(attributes)
        self._load(self._library)
        if source != _CHECKSUM or len(state) != ctypes.sizeof(self._state):
            raise ValueError("this state is that of another controller: the code has been generated again since")
        ctypes.memmove(self._state, state, len(state))

    def reset(self):
        """Returns to before the first step."""
        self._c.mpc_init(self._state)
        self.route = None

#if TRACKING
    def set_setpoint(self, r):
        """Sets the values that the outputs should take."""
#if IN_DOUBLE
        deviation = _vector(r, SETPOINTS, "the setpoint", OUTPUT_ORIGIN)
        _checked(self._c.mpc_set_setpoint_deviation(self._state, deviation))
#else
        _checked(self._c.mpc_set_setpoint(self._state, _vector(r, SETPOINTS, "the setpoint")))
#endif

#endif
#if OBSERVER
    def set_estimate(self, x):
        """Replaces the observer's estimate of the state."""
        _checked(self._c.mpc_set_estimate(self._state, _vector(x, PLANT, "the estimate")))

#endif
#if PREVIEW
    def set_forecast(self, forecast):
        """Tells the controller the signals of a dict, each a list from the next step on. SIGNALS has the names."""
        before = bytes(self._state)
        try:
            for name, values in forecast.items():
                if name not in SIGNALS:
                    raise ValueError(f"there is no signal {name!r}; there are {', '.join(SIGNALS)}")
                values = list(values)
                vector = _vector(values, len(values), name)
                if self._c.mpc_set_forecast(self._state, SIGNALS[name], vector, len(values)) < 0:
                    raise ValueError(f"the forecast of {name!r} needs 1 to {FORECAST_STEPS} numbers within range, "
                                     "and a measured disturbance with bounds needs them all")
        except Exception:
            ctypes.memmove(self._state, before, len(before))
            raise

    @property
    def forecast_outside(self):
        """Whether the last step's forecast of d broke its range, rate or error, so that nothing is guaranteed."""
        return bool(self._c.mpc_forecast_outside(self._state))

#endif
    def step(self, measured):
        """Returns the input, as a list."""
        u, self.route = (REAL * INPUTS)(), None
#if IN_DOUBLE
        deviation = _vector(measured, MEASUREMENTS, "the measurement", MEASURED_ORIGIN)
        self.route = ROUTES[_checked(self._c.mpc_step_deviation(self._state, deviation, u))]
        return [value + offset for value, offset in zip(u, INPUT_ORIGIN)]
#else
        self.route = ROUTES[_checked(self._c.mpc_step(self._state, _vector(measured, MEASUREMENTS, "the measurement"), u))]
        return list(u)
#endif

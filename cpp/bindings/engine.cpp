#include "engine.hpp"

#include <optional>
#include <string>

namespace psrk::bindings {
namespace {

Accumulate parse_accumulate(const std::string& name) {
  if (name == "plain") return Accumulate::plain;
  if (name == "compensated") return Accumulate::compensated;
  if (name == "long-double") return Accumulate::long_double;
  throw py::value_error("unknown accumulation: " + name);
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

template <class T>
void bind_engine_of(py::module_& module, const char* name) {
  py::class_<Engine<T>>(module, name)
      .def(py::init([](py::handle code, const Schedule<T>& schedule, py::handle window,
                       const std::string& accumulate, py::handle members) {
        return std::make_unique<Engine<T>>(code, schedule, window, parse_accumulate(accumulate),
                                           members);
      }))
      .def("advance",
           [](Engine<T>& self, std::size_t first, std::size_t last, double seconds,
              Index last_step) {
             std::optional<py::gil_scoped_release> released;
             if (!self.wants_gil()) released.emplace();
             return self.advance(first, last, seconds, last_step);
           })
      .def(
          "invariants_now",
          [](Engine<T>& self, std::size_t member) { return to_array(self.invariants_now(member)); })
      .def("event_log",
           [](const Engine<T>& self) {
             const EventLog<T>& log = self.event_log();
             return py::make_tuple(to_array(log.members), to_array(log.which), to_array(log.times),
                                   to_array(log.states));
           })
      .def_property_readonly("torn", &Engine<T>::torn);
}

}  // namespace

void bind_engine(py::module_& module) {
  bind_engine_of<double>(module, "Engine");
  bind_engine_of<long double>(module, "LongEngine");
}

}  // namespace psrk::bindings

// SPDX-License-Identifier: GPL-3.0-or-later
// A method that is called wrongly says what it takes in one line, without the C++ types
// and the objects' addresses that pybind11 would list.

#include <pybind11/pybind11.h>

#include <string>

namespace py = pybind11;

namespace {

//! \p doc opens with pybind11's line "name(self: Class, n0: float) -> None".
std::string wrong_call(const std::string& name,
                       const std::string& doc,
                       const py::args& args,
                       const py::kwargs& kwargs)
{
    const size_t end = doc.find(") -> "), comma = doc.find(", ");
    const std::string takes =
        comma < end ? doc.substr(comma + 2, end - comma - 2) : "no arguments";
    const py::object brief = py::module_::import("reprlib").attr("repr");
    py::list given;
    for (size_t i = 1; i < args.size(); i++)
        given.append(brief(args[i]));
    for (const auto& [key, value] : kwargs)
        given.append(py::str("{}={}").format(key, brief(value)));
    return py::str("{0}({1}) is not a valid call: {0} takes {2}.")
        .format(name, py::str(", ").attr("join")(given), takes);
}

void explain_method(py::handle type, const std::string& name)
{
    const py::object method = type.attr(name.c_str());
    const std::string doc = py::str(method.attr("__doc__"));
    const auto explaining = [method, name, doc](py::args args, py::kwargs kwargs) {
        try {
            return method(*args, **kwargs);
        } catch (const py::error_already_set& error) {
            if (!error.matches(PyExc_TypeError) ||
                std::string(py::str(error.value())).find("incompatible function") ==
                    std::string::npos)
                throw;
        }
        throw py::type_error(wrong_call(name, doc, args, kwargs));
    };
    type.attr(name.c_str()) = py::cpp_function(explaining, py::name(name.c_str()),
                                               py::is_method(type), doc.c_str());
}

} // namespace

void explain_wrong_arguments(py::module_& module)
{
    py::options options;
    options.disable_function_signatures(); // each keeps the docstring that it had
    for (const auto& [_, type] : py::dict(module.attr("__dict__"))) {
        if (!PyType_Check(type.ptr()))
            continue;
        for (const auto& [key, member] : py::dict(type.attr("__dict__")))
            if (const std::string name = py::str(key);
                name[0] != '_' && PyInstanceMethod_Check(member.ptr()))
                explain_method(type, name);
    }
}

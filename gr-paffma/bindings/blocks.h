// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

#include <gnuradio/paffma/link_block.h>

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace gr::paffma {

template <typename Block, typename... Bases>
using block_class =
    pybind11::class_<Block, Bases..., gr::block, gr::basic_block, std::shared_ptr<Block>>;

//! Binds a block, with its make() as the constructor.
template <typename Block, typename Base = link_block>
auto bind_block(pybind11::module_& module, const char* name)
{
    return block_class<Block, Base>(module, name).def(pybind11::init(&Block::make));
}

} // namespace gr::paffma

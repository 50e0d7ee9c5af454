// SPDX-License-Identifier: GPL-3.0-or-later
// Two users on the code of the paper's Example 3, in a flowgraph with no Python.

#include <gnuradio/paffma/error_counter.h>
#include <gnuradio/paffma/gmac.h>
#include <gnuradio/paffma/kernels/code.h>
#include <gnuradio/paffma/receive.h>
#include <gnuradio/paffma/sources.h>
#include <gnuradio/paffma/transmit.h>
#include <gnuradio/top_block.h>

#include <iostream>

int main()
{
    namespace paffma = gr::paffma;

    paffma::code_spec spec;
    spec.users = 2;
    spec.bits = 2;
    spec.length = 8;
    spec.index_set = { 3, 5, 6, 7 };
    const auto code = std::make_shared<paffma::code>(spec);

    const auto source =
        paffma::payload_source::make(code, {}, /*seed=*/0, /*frames=*/1000);
    const auto modulator = paffma::modulator::make(code);
    const auto channel = paffma::gmac::make(code, /*ebn0_db=*/15);
    const auto mud = paffma::joint_mud::make(code);
    const auto counter = paffma::error_counter::make(code);

    const auto graph = gr::make_top_block("loopback");
    graph->connect(source, 0, modulator, 0);
    for (int user = 0; user < code->users(); user++)
        graph->connect(modulator, user, channel, user);
    graph->connect(channel, 0, mud, 0);
    graph->connect(mud, 0, counter, 0);
    graph->run();

    const auto counts = counter->counts();
    std::cout << counts.frames << " frames, " << counts.bit_errors << " bit errors\n";
}

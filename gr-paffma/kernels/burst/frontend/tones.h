// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/fft.h"
#include "kernels/burst/frontend/window.h"

#include <array>

namespace gr::paffma {

struct tone {
    double frequency; //!< radians per symbol
    double power;     //!< of a sample, ahead of the window's filter
};

/*!
 * \brief Finds steady tones, such as DC, carrier leakage and spurs, and subtracts them.
 *
 * A tone is a line that stands far above its neighbours in the spectrum of the windows'
 * filtered signal, and above the signal's band as a whole. A window is about one period
 * long, so what repeats from burst to burst makes no lines.
 *
 * Only a tone's frequency w is carried from one window to the next. Its envelope is
 * fitted anew in each, as a sum of orthonormal polynomials P_n:
 *
 *     x(t) -= exp(i w t) sum_n c_n P_n(t),    c_n = <x(t) exp(-i w t), P_n(t)>
 *
 * So lost samples, or a leak that is keyed with the bursts, do no harm. Each term also
 * takes one part in window.symbols() from the signal. A clean tone needs one, and more
 * are used only while they stand above the noise, as when several carriers beat.
 */
class tone_canceller
{
public:
    static constexpr size_t max_tones = 8;

    explicit tone_canceller(const burst_window& window);

    //! Cleans a window that has just been loaded.
    void clean(const burst_window& window);
    //! Something has changed, so the search for new tones should not wait for its turn.
    void alert();

    //! Strongest first.
    std::vector<tone> tones(const burst_window& window) const;
    //! The power of a sample of white noise at the median of the signal's band.
    double floor() const { return d_floor; }

private:
    static constexpr int blocks = 48, orders = 16;

    //! Its power is that behind the filter.
    struct line : tone {
        //! Each |c_n|^2 over that of noise, averaged over the windows.
        std::array<double, orders> strength{};
        int windows = 0;
    };

    struct projection {
        std::array<cdouble, orders> terms;
        double noise;  //!< the power of each
        bool unbroken; //!< it fills the window, unlike a line from constant payloads
    };
    using envelope = std::array<cdouble, blocks>;

    int block_start(int block) const { return long(block) * d_symbols / blocks; }
    static split::view half(const burst_window& window, int index)
    {
        return window.half(index) + burst_window::margin;
    }
    projection project(const burst_window& window, const line& tone);
    envelope envelope_of(const line& tone, const projection& found) const;
    void subtract(const burst_window& window, const line& tone, const envelope& levels);
    void fit(const burst_window& window, line& tone, bool settled);
    bool search(const burst_window& window);
    void measure_spectrum(const burst_window& window);

    int d_symbols;
    std::array<std::array<double, blocks>, orders> d_polynomials;
    std::vector<line> d_lines;
    split::signal d_carrier;

    std::vector<float> d_taper;
    fft d_fft;
    fft::values d_bins;
    std::vector<double> d_spectrum, d_sums;
    std::vector<float> d_prominence; // each bin over its neighbours, averaged
    int d_averaged = 0;
    int d_wait = 0, d_interval = 0, d_since_alert; // in windows
    double d_floor = 0;
};

} // namespace gr::paffma

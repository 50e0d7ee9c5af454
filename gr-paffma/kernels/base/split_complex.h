// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <vector>

// The synchronizer's per-sample work, on complex signals whose real and imaginary parts
// lie in separate arrays, so that no vector needs a shuffle. Counts are exact, but whole
// vectors are read: every view must point into a split::signal, which has a margin.

namespace gr::paffma {

using cfloat = std::complex<float>;
using cdouble = std::complex<double>;

//! Keeps a divisor above zero, and lies far below the power of any sample.
constexpr double tiny = 1e-60;
//! std::abs() without its slow care for overflow.
inline double magnitude(cdouble value) { return std::sqrt(std::norm(value)); }

namespace split {

struct view {
    float* re;
    float* im;

    view operator+(long offset) const { return { re + offset, im + offset }; }
    view operator-(long offset) const { return *this + -offset; }
    cfloat operator[](long i) const { return { re[i], im[i] }; }
    void set(long i, cfloat value) const { re[i] = value.real(), im[i] = value.imag(); }
};

//! Values that start as zeros, between two margins of zeros.
class signal
{
public:
    static constexpr int margin = 48;

    explicit signal(size_t size = 0) : d_plane(size + 2 * margin), d_values(2 * d_plane)
    {
    }
    signal(const cfloat* values, size_t size);

    view operator+(long offset) const
    {
        float* first = const_cast<float*>(d_values.data()) + margin + offset;
        return { first, first + d_plane };
    }
    view operator-(long offset) const { return *this + -offset; }
    operator view() const { return *this + 0; }
    cfloat operator[](long i) const { return (*this + i)[0]; }
    void set(long i, cfloat value) { (*this + i).set(0, value); }

private:
    size_t d_plane;
    std::vector<float> d_values;
};

void clear(view values, int count);
void copy(view in, int count, view out);

//! The largest real or imaginary part. It is NaN or infinite if any part is.
float peak(const cfloat* samples, int count);
//! phases[p][k] = samples[k step + p], for k below \p count.
void deinterleave(const cfloat* samples, int step, int count, const view* phases);
//! out[k] = scale in[k]
void interleave(view in, cfloat scale, int count, cfloat* out);

//! out[k] = in[k] scale exp(i frequency k). May work in place.
void rotate(view in, cdouble scale, double frequency, int count, view out);
//! out[k] = scale exp(i frequency k)
void tone(cdouble scale, double frequency, int count, view out);
//! out[k] = scale a[k] b[k], and a[k] / b[k]. Both may work in place.
void multiply(view a, view b, float scale, int count, view out);
void divide(view a, view b, int count, view out);
//! out[k] += scale in[k]
void add(view in, cfloat scale, int count, view out);
//! The sum of a[k] conj(b[k]).
cfloat dot(view a, view b, int count);

//! out[k] += the sum over t of conj(taps[t]) in[k + t]
void correlate(view in, view taps, int length, int count, view out);
//! out[k] = the sum over t and p of taps[t phases + p] in[p][k + t]
void polyphase_filter(
    const view* in, int phases, const float* taps, int length, int count, view out);
//! The same with two sets of taps, which share each load.
void polyphase_pair(const view* in,
                    int phases,
                    const float* const* taps,
                    int length,
                    int count,
                    const view* out);
//! out[k] = the energy of \p length values from in[k] on. It rounds count up to a block.
void sliding_energy(view in, int length, int count, float* out);

//! The statistics below are sums over blocks of so many symbols. The last may be short.
constexpr int block = 8;
constexpr int blocks_in(int count) { return (count + block - 1) / block; }

struct moments {
    cfloat stripped; //!< y^2 for BPSK and -y^4 for QPSK, which no data changes
    float energy;    //!< |y|^2
};
//! Of y = scale in[k], clamped so that no power overflows.
void block_moments(view in, float scale, bool qpsk, int count, moments* out);

//! The nearest symbols with parts of size \p level, and each block's square error.
void decide(view in, float level, bool qpsk, int count, view nearest, float* errors);

} // namespace split
} // namespace gr::paffma

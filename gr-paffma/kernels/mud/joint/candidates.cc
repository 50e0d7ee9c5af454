// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/joint/candidates.h"

#include "kernels/base/signs.h"
#include "kernels/mud/joint/list_math.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma {

sieve::sieve(int key_words, int row_words)
    : d_key_words(key_words),
      d_row_words(row_words),
      d_keys(batch * key_words),
      d_rows(batch * row_words)
{
}

void sieve::start(candidates& kept, int list_size, const float* parity_llrs)
{
    d_keeps_all = list_size <= candidates::capacity;
    d_llrs = parity_llrs;
    d_kept = &kept;
    kept.size = 0;
    d_bar = INFINITY;
}

void sieve::flush()
{
    const int count = std::exchange(d_waiting, 0);
    candidates& kept = *d_kept;
    if (d_keeps_all) {
        std::copy_n(d_keys.data(), count * d_key_words, kept.keys.data());
        std::copy_n(d_rows.data(), count * d_row_words, kept.rows.data());
        std::copy_n(d_costs, count, kept.costs);
        kept.size = count;
        return;
    }

    masked_sums(d_llrs, d_rows.data(), d_row_words, count, d_sums);
    for (int c = 0; c < count; c++)
        d_sums[c] += d_costs[c];
    d_bar = std::min(d_bar, least(d_sums, count) + hopeless);
    uint16_t hopeful[batch];
    int hopefuls = 0;
    for (int c = 0; c < count; c++) {
        hopeful[hopefuls] = c;
        hopefuls += d_sums[c] <= d_bar;
    }
    for (int i = 0; i < hopefuls; i++) {
        const int c = hopeful[i];
        if (d_sums[c] > d_bar)
            continue;
        const int place = kept.size == candidates::capacity ? d_worst : kept.size++;
        for (int w = 0; w < d_key_words; w++)
            kept.keys[place * d_key_words + w] = d_keys[c * d_key_words + w];
        for (int w = 0; w < d_row_words; w++)
            kept.rows[place * d_row_words + w] = d_rows[c * d_row_words + w];
        kept.costs[place] = d_costs[c];
        d_penalties[place] = d_sums[c];
        if (kept.size == candidates::capacity) {
            d_worst =
                std::max_element(d_penalties, d_penalties + kept.size) - d_penalties;
            d_bar = std::min(d_bar, d_penalties[d_worst]);
        }
    }
}

} // namespace gr::paffma

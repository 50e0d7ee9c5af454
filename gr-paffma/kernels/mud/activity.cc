// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/activity.h"

#include "kernels/base/packed.h"
#include "kernels/base/require.h"
#include "kernels/mud/fit.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma {

namespace {

// Log odds beyond which a slot settles the matter. Even at this margin only one verdict
// in 8000 is wrong, and few slots come near it.
constexpr float settled = 9;
// A user that is added on trial has mostly not sent, and the search for its payload would
// run to the longest list. Only a trial that succeeds is repeated without this cap.
constexpr int trial_list = 256;

class activity_detector final : public mud
{
public:
    activity_detector(std::unique_ptr<mud> decoder, code::sptr code, double activity)
        : d_decoder(std::move(decoder)),
          d_code(code),
          d_prior(std::log(activity) - std::log1p(-activity)),
          d_fit(code),
          d_users(code->users()),
          d_gains(code->users()),
          d_rows(code->users() * code->words()),
          d_slot(code->slot_words()),
          d_residual(*code),
          d_signal(*code),
          d_trial(*code)
    {
        d_doubtful.reserve(code->users());
    }

    void decode(const received& frame, decision& result) override
    {
        d_fit.load(frame);
        weigh_slots();
        double least = attempt(frame, frame.list_cap, result);
        const int cap =
            frame.list_cap > 0 ? std::min(frame.list_cap, trial_list) : trial_list;
        for (int j : d_doubtful) {
            if (result.present[j])
                continue;
            // Either it was left out and may have sent, or it misled the decoder.
            bool& assumed = d_users[j].assumed;
            assumed = !assumed;
            if (assumed)
                attempt(frame, cap, d_trial);
            const bool promising = !assumed || d_trial.present[j];
            const double cost =
                promising ? attempt(frame, frame.list_cap, d_trial) : INFINITY;
            if (cost <= least) {
                least = cost;
                result = d_trial;
            } else {
                assumed = !assumed;
            }
        }
        if (assumed_too_many(result)) {
            d_fit.load(of_those(frame, [&](int j) { return result.present[j]; }));
            d_fit.check(result, d_fit.parity_distance(result.bits.data()));
        }
    }

private:
    struct user {
        double energy = 0;    //!< of its slot if it sent, in the fit's units
        double odds = 0;      //!< L
        bool assumed = false; //!< the decoder is told that it sent
    };

    //! By the frame's own N0. The fit raises N0 for a very strong user's sake, and by
    //! that N0 a weak user's slot would seem to hold no evidence.
    void weigh_slots()
    {
        const int size = d_code->slot_size();
        const double excess = d_fit.n0_excess();
        d_doubtful.clear();
        for (int j = 0; j < d_code->users(); j++) {
            const float* llrs = d_fit.llrs(j);
            const float* precision = d_fit.slot_precision(j);
            double weight = 0, log_cosh = -size * M_LN2, product = 1;
            for (int i = 0; i < size; i++) {
                weight += precision ? precision[i] : 1;
                const double llr = excess * std::abs(llrs[i]);
                log_cosh += llr / 2;
                product *= 1 + std::exp(-float(std::min(llr, 30.0)));
                // Each factor is at most 2, so a double holds 512 of them.
                if (i % 512 == 511 || i == size - 1)
                    log_cosh += std::log(std::exchange(product, 1));
            }
            user& u = d_users[j];
            u.energy = weight * std::pow(d_fit.information_amplitude(j), 2);
            u.odds =
                d_fit.present(j) ? d_prior + log_cosh - excess * u.energy : -INFINITY;
            u.assumed = u.odds > 0;
            if (std::abs(u.odds) < settled)
                d_doubtful.push_back(j);
        }
        std::sort(d_doubtful.begin(), d_doubtful.end(),
                  [&](int a, int b) { return d_users[a].odds > d_users[b].odds; });
    }

    template <class Chosen>
    received of_those(received frame, const Chosen& chosen)
    {
        for (int j = 0; j < d_code->users(); j++)
            d_gains[j] = !chosen(j) ? 0 : frame.gains ? frame.gains[j] : 1;
        frame.gains = d_gains.data();
        return frame;
    }

    //! Decodes the assumed users, drops the doubtful ones that do not lower the cost, and
    //! gives the cost that is left.
    double attempt(received frame, int list_cap, decision& result)
    {
        frame.list_cap = list_cap;
        d_decoder->decode(of_those(frame, [&](int j) { return d_users[j].assumed; }),
                          result);
        for (int j = 0; j < d_code->users(); j++)
            result.present[j] = d_users[j].assumed;
        if (d_doubtful.empty())
            return 0;

        d_residual = d_fit.parity();
        for (int j = 0; j < d_code->users(); j++) {
            if (!result.present[j])
                continue;
            encode_parity(*d_code, j, payload(result, j), row(j));
            d_fit.add_row(d_residual, j, row(j), -1);
        }
        for (auto j = d_doubtful.rbegin(); j != d_doubtful.rend(); ++j)
            if (result.present[*j])
                drop_if_cheaper(*j, result);
        double cost = d_fit.energy(d_residual);
        for (int j = 0; j < d_code->users(); j++)
            cost += result.present[j] ? own_cost(j, payload(result, j)) : 0;
        return cost;
    }

    void drop_if_cheaper(int j, decision& result)
    {
        d_signal.clear();
        d_fit.add_row(d_signal, j, row(j), 1);
        const float explained =
            d_fit.energy(d_signal) + 2 * d_fit.overlap(d_residual, d_signal);
        if (explained > own_cost(j, payload(result, j)))
            return;
        d_fit.add_row(d_residual, j, row(j), 1);
        std::fill_n(payload(result, j), d_code->bits(), 0);
        result.present[j] = false;
        result.reliability[j] = 0;
    }

    //! What a user's presence with this payload adds to the cost, the shared section
    //! aside.
    double own_cost(int j, const uint8_t* bits)
    {
        encode_slot(*d_code, bits, d_slot.data());
        const float* llrs = d_fit.llrs(j);
        double agreement = 0;
        for (int i = 0; i < d_code->slot_size(); i++)
            agreement += bit_at(d_slot.data(), i) ? -llrs[i] : llrs[i];
        const double prior_cost = (d_code->bits() * M_LN2 - d_prior) / d_fit.n0_excess();
        return d_users[j].energy - agreement / 2 + prior_cost;
    }

    bool assumed_too_many(const decision& result) const
    {
        return std::any_of(d_doubtful.begin(), d_doubtful.end(), [&](int j) {
            return d_users[j].assumed && !result.present[j];
        });
    }

    uint8_t* payload(decision& result, int j) const
    {
        return &result.bits[j * d_code->bits()];
    }
    uint64_t* row(int j) { return d_rows.data() + j * d_code->words(); }

    const std::unique_ptr<mud> d_decoder;
    const code::sptr d_code;
    const double d_prior; // ln(p / (1 - p)); infinite for p = 1, when nobody is in doubt
    fit d_fit;            // the frame as if all users had sent
    std::vector<user> d_users;
    std::vector<int> d_doubtful; // the likeliest first
    std::vector<cfloat> d_gains;
    std::vector<uint64_t> d_rows, d_slot;
    planes d_residual, d_signal;
    decision d_trial;
};

} // namespace

std::unique_ptr<mud>
with_activity_detection(std::unique_ptr<mud> decoder, code::sptr code, double activity)
{
    require(
        activity > 0 && activity <= 1,
        "activity is the probability that a user sends in a frame. It must be above 0 "
        "and at most 1.");
    return std::make_unique<activity_detector>(std::move(decoder), std::move(code),
                                               activity);
}

} // namespace gr::paffma

// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/ports.h"

#include "kernels/base/require.h"

#include <numeric>

namespace gr::paffma {

std::vector<int> chosen_users(const code& code, const user_list& users)
{
    if (!users) {
        std::vector<int> all(code.users());
        std::iota(all.begin(), all.end(), 0);
        return all;
    }
    require(!users->empty(),
            "users is empty. List at least one, or leave it out for all.");
    std::vector<bool> seen(code.users());
    for (int user : *users) {
        if (user < 0 || user >= code.users())
            throw std::invalid_argument(
                fmt::format("There is no user {}: this code has users 0 to {}.", user,
                            code.users() - 1));
        if (seen[user])
            throw std::invalid_argument(fmt::format("User {} is listed twice.", user));
        seen[user] = true;
    }
    return *users;
}

} // namespace gr::paffma

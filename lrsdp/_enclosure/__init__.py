"""Bounds on the exact optimum of the data as stored, with every rounding error accounted for.

Write c = sense·C, r(X) = A(X) - b, and f(X) = c•X + ½ r(X)ᵀ Q r(X) + sense·constant, where Q holds the
weights of the least-squares rows and is zero elsewhere. Let p be the infimum of f over the X in the cone that
meet the other rows. For multipliers λ, let y be λ with Q applied to the least-squares rows.

Theorem (weak duality).
    (U) If X is in the cone and meets the rows, then p <= f(X).
    (L) If Q ⪰ 0, λ has the signs of the rows, and S = c + Σ y_i A_i is in the dual cone, then
        p >= -bᵀy - ½ λᵀQλ + sense·constant.

Proof. (U) is the definition. For (L), a feasible X has y_i r_i <= 0 on each row that is not fitted, and
½ rᵀQr >= λᵀQr - ½ λᵀQλ. So f(X) - sense·constant >= c•X + yᵀr - ½ λᵀQλ = S•X - bᵀy - ½ λᵀQλ, and S•X >= 0.

`rational` checks these hypotheses on an exact point. `floating` shows that a point which meets them lies near
one in double precision. Both take their point from outside and trust nothing about it: a bad one gives an
infinite bound. They read only the arrays of the problem, and call nothing of the solver's.
"""

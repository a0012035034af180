"""prototype"""

import math

import numpy as np

from lrsdp.protocol import Outcome

from ._engine import NetworkEngine
from ._network import row_products as dot

K = dict(
    gate=1.0,
    delta=1.1,
    corr=3,
    grow=1.0,
    t=0.3,
    r0=1,
    smin=0.05,
    tau=0.9,
    lo=0.3,
    hi=5.0,
    v=0,
    drop=1e-2,
    amin=0.0,
    out=0.5,
    pw=2,
    s0=0.5,
    dm=0.1,
    acc=0.01,
)


class BarrierEngine(NetworkEngine):
    name = "barrier"

    def __init__(self, reduction, settings, start):
        super().__init__(reduction, settings, start)
        N = self.network
        self.count = 0
        self.Y = None

    def begin(self):
        N = self.network
        w = np.minimum(1, np.sqrt(N.squares) * 10)
        r = min(self.settings.rank or int(K["r0"]), N.n - 1)
        vals, V = self.spectrum(w / N.squares, r, 1e-3)
        Y = V[:, :r] / vals[:r]
        self.Y = Y * math.sqrt(K["s0"] / N.stretch(Y))
        self.mu = 1 / vals[0]
        self.cap = self.mu * w
        D = N.differences(self.Y)
        self.lam = self.cap / (N.squares - dot(D, D))
        self.alpha = 1
        self.pairs = self.spectrum(self.lam, r + 1, 1e-3)

    def advance(self, budget):
        N = self.network
        if self.Y is None:
            self.begin()
        else:
            self.newton()
        Y, lam = self.Y, self.lam
        D = N.differences(Y)
        s = N.squares - dot(D, D)
        gap = (lam @ s) / (lam @ N.squares)
        self.pairs = vals, V = self.spectrum(lam, Y.shape[1] + 1, K["acc"] * min(gap, 0.1))
        sizes, axes = np.linalg.eigh(Y.T @ (N.masses[:, None] * Y))
        U = Y @ (axes / np.sqrt(sizes))
        DU = N.differences(U)
        ray = lam @ DU**2
        dead = ((DU**2 * sizes / s[:, None]).max(axis=0) < K["drop"]) & (ray > 1)
        dead[-1] = False
        if dead.any():
            self.Y = Y = Y @ axes[:, ~dead]
            U = U[:, ~dead]
        W = V - U @ (U.T @ (N.masses[:, None] * V))
        out = N.masses @ W**2
        new = (out > K["out"]) & (1 - vals > K["grow"] * gap)
        escape = W[:, new][:, :2] if new.any() and self.alpha > K["amin"] else None
        step = self.report(
            Y,
            lam,
            vals[0],
            escape=escape,
            factorisations=self.count,
            outcome=Outcome.STALLED if self.count > 300 else Outcome.PROGRESS,
        )
        if K["v"]:
            print(
                f"   -> d={Y.shape[1]} gap={gap:.1e} 1-k={1 - vals[0]:.1e} width={step.residuals.gap:.1e}",
                np.round(1 - vals, 5),
                np.round(out, 2),
                np.sqrt(sizes / sizes[-1]).round(4),
            )
        return step

    def grow(self, W):
        N = self.network
        D = N.differences(self.Y)
        s = N.squares - dot(D, D)
        E = N.differences(W)
        self.Y = np.hstack([self.Y, W * math.sqrt(K["t"] / (dot(E, E) / s).max())])

    def newton(self):
        N, Y, lam = self.network, self.Y, self.lam
        M = N.masses[:, None]
        b = N.squares
        D = N.differences(Y)
        s = b - dot(D, D)
        total = lam @ b
        mean = lam @ s / N.m
        gap = lam @ s / total
        deficit = 1 - self.pairs.values[0]
        delta = K["delta"] * max(deficit, 0) + K["dm"] * gap
        while True:
            self.count += 1
            solve = N.stiffness_solver(1 - delta, lam, D * np.sqrt(2 * lam / s)[:, None])
            if solve:
                break
            delta *= 3

        def direction(g, h, extra=None):
            f = (h / s)[:, None] * D
            if extra is not None:
                f += extra
            P = N.centred(solve(g - N.sums(f)))
            E = N.differences(P)
            q = 2 * dot(D, E)
            return P, E, q, (h + lam * q) / s

        def limit(x, dx):
            return 1 / max(1, (-dx / x).max())

        # affine
        LD = lam[:, None] * D
        Pa, Ea, qa, la = direction(M * Y, -lam * s, LD)
        ee = dot(Ea, Ea)
        ap = min(1, 1 / ((qa + np.sqrt(qa**2 + 4 * ee * s)) / (2 * s)).max())
        al = limit(s, -qa)
        ad = limit(lam, la)
        sigma = max(K["smin"], ((s - al * qa) @ (lam + ad * la) / (lam @ s)) ** K["pw"])
        mu = min(self.mu, max(sigma * mean, K["gate"] * deficit * total / N.m))
        self.mu = mu
        target = np.minimum(mu, self.cap)
        P, E, q, l1 = direction(M * Y, target - lam * s, LD)
        ee = dot(E, E)
        P2, E2, q2, l2 = direction(0, l1 * q + lam * ee, l1[:, None] * E)

        def search(P2, E2, q2, l2):
            c2, c3, c4 = q2 + ee, 2 * dot(E, E2), dot(E2, E2)
            a = 1.0
            tau = 1 - K["tau"]
            while True:
                sa = s - a * (q + a * (c2 + a * (c3 + a * c4)))
                if (sa > tau * 0.3 * s).all():
                    break
                a *= 0.85
            ad = 1.0
            while not (lam + ad * (l1 + ad * l2) > tau * 0.3 * lam).all():
                ad *= 0.85
            return a, ad, (c2, c3, c4)

        a, ad, c = search(P2, E2, q2, l2)
        log = [(round(a, 2), round(ad, 2))]
        for k in range(int(K["corr"])):
            if min(a, ad) == 1:
                break
            t = min(1, 1.3 * min(a, ad) + 0.15)
            st = s - t * (q + t * (c[0] + t * (c[1] + t * c[2])))
            lt = lam + t * (l1 + t * l2)
            v = np.where((st < 0) & (lt < 0), -1, 1) * st * lt
            aim = (1 - t) * lam * s + t * target
            h = np.maximum(np.clip(v, K["lo"] * aim, K["hi"] * aim) - v, -K["hi"] * aim) / t**2
            C = direction(0, h)
            trial = P2 + C[0], E2 + C[1], q2 + C[2], l2 + C[3]
            a2, ad2, c2 = search(*trial)
            log.append((round(a2, 2), round(ad2, 2)))
            if min(a2, ad2) + 0.3 * (a2 + ad2) < min(a, ad) + 0.3 * (a + ad):
                break
            (P2, E2, q2, l2), a, ad, c = trial, a2, ad2, c2
        if K.get("same"):
            a = ad = min(a, ad)
        self.Y = Y + a * (P + a * P2)
        self.lam = lam + ad * (l1 + ad * l2)
        self.alpha = min(a, ad)
        if K["v"]:
            print(
                f"{self.count} mu/mean={mu / mean:.2f} aff {ap:.2f} {al:.2f} {ad:.2f} delta={delta:.1e}",
                log,
                end="",
            )

//! Prints the f64 multiply-adds a second that so many threads can do at best.

use std::hint::black_box;
use std::time::Instant;

use pulp::{Arch, Simd, WithSimd};

const STEPS: usize = 100_000_000;
/// Independent chains, enough to keep every pipe full.
const CHAINS: usize = 12;

struct Chains;

impl WithSimd for Chains {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let half = simd.splat_f64s(black_box(0.5));
        let mut chains = black_box([half; CHAINS]);
        for _ in 0..STEPS {
            for chain in &mut chains {
                *chain = simd.mul_add_e_f64s(*chain, half, half);
            }
        }
        black_box(chains);
        STEPS * CHAINS * S::F64_LANES
    }
}

fn main() {
    let threads = std::env::args().nth(1).and_then(|count| count.parse().ok()).unwrap_or(1);
    let rate = |_| {
        let start = Instant::now();
        let workers: Vec<_> =
            (0..threads).map(|_| std::thread::spawn(|| Arch::new().dispatch(Chains))).collect();
        let done: usize = workers.into_iter().filter_map(|worker| worker.join().ok()).sum();
        done as f64 / start.elapsed().as_secs_f64()
    };
    println!("{}", (0..5).map(rate).fold(0.0, f64::max));
}

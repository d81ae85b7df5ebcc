//! Runs a loop with the widest instructions that this processor has.
//!
//! The work is compiled twice, for the baseline and for AVX2, and both must give the same bits.
//! Only inlined code gains, so the closure and all that it calls are `#[inline(always)]`.
//! `benches/codecs.rs` measures the loops that use it.

/// Tells `work` whether `mul_add` is one instruction. Elsewhere it is a slow call.
#[inline(always)]
pub fn widest<T>(work: impl FnOnce(bool) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        // SAFETY: the processor has both features.
        return unsafe { with_avx2(work) };
    }
    work(cfg!(target_arch = "aarch64"))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn with_avx2<T>(work: impl FnOnce(bool) -> T) -> T {
    work(true)
}

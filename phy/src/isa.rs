//! The instruction set that the hot kernels use, chosen at run time.

use std::fmt;
use std::str::FromStr;
use std::sync::OnceLock;

/// A family of vector instructions. Later ones are faster.
///
/// A kernel that is asked for more than the processor has uses [`Isa::usable`] instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Isa {
    /// Plain Rust that the compiler vectorises for its target, such as NEON on ARM.
    Portable,
    /// AVX2 with FMA and BMI2: Intel since Haswell, AMD since Zen.
    Avx2,
    /// AVX-512 with VBMI and VBMI2: Intel since Ice Lake, AMD since Zen 4.
    Avx512,
}

impl Isa {
    const ALL: [Self; 3] = [Self::Portable, Self::Avx2, Self::Avx512];

    /// The best that this processor has, or a lower one named by the variable `BTRUNC_ISA`.
    pub fn detect() -> Self {
        static DETECTED: OnceLock<Isa> = OnceLock::new();
        *DETECTED.get_or_init(|| Self::from_env().ok().flatten().unwrap_or(Self::Avx512).usable())
    }

    /// What `BTRUNC_ISA` asks for, if it is set. [`Isa::detect`] ignores a value that fails here.
    pub fn from_env() -> Result<Option<Self>, UnknownIsa> {
        std::env::var_os("BTRUNC_ISA").map(|name| name.to_string_lossy().parse()).transpose()
    }

    /// Every instruction set that this processor has, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|&isa| isa <= Self::of_processor())
    }

    /// This instruction set if the processor has it, or else the best that it has.
    pub fn usable(self) -> Self {
        self.min(Self::of_processor())
    }

    /// The name that `BTRUNC_ISA` and the benchmarks use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }

    fn of_processor() -> Self {
        static BEST: OnceLock<Isa> = OnceLock::new();
        *BEST.get_or_init(|| {
            #[cfg(target_arch = "x86_64")]
            {
                macro_rules! has {
                    ($($feature:tt)*) => { $(is_x86_feature_detected!($feature))&&* };
                }
                if has!("avx2" "fma" "bmi1" "bmi2" "popcnt" "pclmulqdq") {
                    let wide = has!("avx512f" "avx512bw" "avx512dq" "avx512vl" "avx512vbmi" "avx512vbmi2");
                    return if wide { Self::Avx512 } else { Self::Avx2 };
                }
            }
            Self::Portable
        })
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that is not that of an [`Isa`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not an instruction set: use portable, avx2 or avx512")]
pub struct UnknownIsa(String);

impl FromStr for Isa {
    type Err = UnknownIsa;

    fn from_str(name: &str) -> Result<Self, UnknownIsa> {
        let known = Self::ALL.into_iter().find(|isa| isa.name().eq_ignore_ascii_case(name));
        known.ok_or_else(|| UnknownIsa(name.to_owned()))
    }
}

/// Runs plain loops compiled for [`Isa::detect`]. Only what is inlined into `work` benefits, so mark
/// the closure and its callees `#[inline(always)]`.
#[inline]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    crate::simd::dispatch!(Isa::detect(), _Bytes => work())
}

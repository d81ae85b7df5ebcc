//! What a series declares: the type of its values, and how they are stored.
//!
//! The discriminants are written to disk and never change.

use std::fmt;

/// Declares an enum whose variants have a stored byte and a name in SQL.
macro_rules! stored_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$vdoc:meta])* $variant:ident = $byte:literal $sql:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($(#[$vdoc])* $variant = $byte,)+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $sql,)+ }
            }

            /// Finds a variant by its name, in any letter case.
            pub fn from_name(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|it| it.name().eq_ignore_ascii_case(name))
            }

            pub(crate) fn from_byte(byte: u8) -> Option<Self> {
                match byte { $($byte => Some(Self::$variant),)+ _ => None }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}

stored_enum! {
    /// The type of a series' values.
    DataType {
        Boolean = 0 "BOOLEAN",
        Int32 = 1 "INT32",
        Int64 = 2 "INT64",
        Float = 3 "FLOAT",
        Double = 4 "DOUBLE",
        Text = 5 "TEXT",
    }
}

stored_enum! {
    /// How a page of values becomes bytes. Every encoding is lossless.
    Encoding {
        /// The best codec for each page.
        Auto = 0 "AUTO",
        Plain = 1 "PLAIN",
        Rle = 2 "RLE",
        Ts2Diff = 3 "TS_2DIFF",
        Gorilla = 4 "GORILLA",
        Regular = 5 "REGULAR",
        Dictionary = 6 "DICTIONARY",
    }
}

stored_enum! {
    /// The general-purpose compressor that runs over an encoded page.
    Compressor {
        /// Compresses only the pages that gain from it.
        Auto = 0 "AUTO",
        Uncompressed = 1 "UNCOMPRESSED",
        Snappy = 2 "SNAPPY",
        Lz4 = 3 "LZ4",
        Gzip = 4 "GZIP",
    }
}

stored_enum! {
    /// The unit of every timestamp in a data directory, fixed when the directory is made.
    Precision {
        Millis = 0 "ms",
        Micros = 1 "us",
        Nanos = 2 "ns",
    }
}

impl DataType {
    pub fn is_numeric(self) -> bool {
        !matches!(self, Self::Boolean | Self::Text)
    }

    /// The narrowest type that holds the values of both, if there is one short of text.
    pub fn common(self, other: Self) -> Option<Self> {
        match (self, other) {
            _ if self == other => Some(self),
            (Self::Int32 | Self::Int64, Self::Int32 | Self::Int64) => Some(Self::Int64),
            _ => (self.is_numeric() && other.is_numeric()).then_some(Self::Double),
        }
    }

    /// Text has 64-bit offsets, so that no batch of long values can overflow them.
    pub fn arrow(self) -> arrow_schema::DataType {
        use arrow_schema::DataType as Arrow;
        match self {
            Self::Boolean => Arrow::Boolean,
            Self::Int32 => Arrow::Int32,
            Self::Int64 => Arrow::Int64,
            Self::Float => Arrow::Float32,
            Self::Double => Arrow::Float64,
            Self::Text => Arrow::LargeUtf8,
        }
    }

    pub fn from_arrow(arrow: &arrow_schema::DataType) -> Option<Self> {
        Self::ALL.iter().copied().find(|it| it.arrow() == *arrow)
    }
}

impl Encoding {
    /// Whether a series of this type may declare this encoding.
    pub fn supports(self, data_type: DataType) -> bool {
        match self {
            Self::Auto | Self::Plain => true,
            Self::Rle => data_type != DataType::Text,
            Self::Ts2Diff | Self::Gorilla => data_type.is_numeric(),
            Self::Regular => matches!(data_type, DataType::Int32 | DataType::Int64),
            Self::Dictionary => data_type == DataType::Text,
        }
    }
}

impl Precision {
    pub fn nanos_per_tick(self) -> i64 {
        match self {
            Self::Millis => 1_000_000,
            Self::Micros => 1_000,
            Self::Nanos => 1,
        }
    }

    pub fn ticks_per_second(self) -> i64 {
        1_000_000_000 / self.nanos_per_tick()
    }

    /// A span of milliseconds in ticks; one too long to hold becomes the longest there is.
    pub fn ticks_of_millis(self, millis: i64) -> i64 {
        millis.saturating_mul(self.ticks_per_second() / 1_000)
    }
}

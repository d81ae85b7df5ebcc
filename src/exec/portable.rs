//! Scans as bytes, for a worker.
//!
//! This is no stored format: both ends run one version. A type's fields are listed once, in
//! [`portable!`], and one that is left out does not compile.

mod types;

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryPool;
use dendro_storage::binary::{Decoded, Input, Malformed, Put};
use dendro_storage::{Path, SeriesId, SeriesRef, Snapshot};
use foldhash::HashMap;

use super::Source;

pub trait Portable: Sized {
    fn put(&self, out: &mut Encoder);

    fn take(input: &mut Decoder) -> Decoded<Self>;
}

#[derive(Default)]
pub struct Encoder {
    pub bytes: Vec<u8>,
    /// Those that have been written, by the numbers that stand for them.
    pub series: Vec<SeriesRef>,
    /// The sources that are written. The others keep their places, but have no series.
    pub sources: Vec<Range<usize>>,
    numbers: HashMap<SeriesId, usize>,
    /// What is behind an `Arc` is written once: a pattern, say, that every device's filter has.
    shared: HashMap<usize, usize>,
}

pub struct Decoder<'a> {
    pub bytes: Input<'a>,
    setting: Option<Setting>,
    shared: Vec<Arc<dyn Any + Send + Sync>>,
}

/// What the scans that are decoded read, and draw their memory from.
pub struct Setting {
    pub snapshot: Snapshot,
    pub series: Vec<SeriesRef>,
    pub pool: Arc<dyn MemoryPool>,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8], setting: Option<Setting>) -> Self {
        Self { bytes: Input::new(bytes), setting, shared: Vec::new() }
    }

    pub fn take<T: Portable>(&mut self) -> Decoded<T> {
        T::take(self)
    }

    fn setting(&self) -> Decoded<&Setting> {
        self.setting.as_ref().ok_or(Malformed("a scan is out of place"))
    }
}

/// Makes a struct or an enum [`Portable`], given the names of its parts.
macro_rules! portable {
    (struct $name:ident $fields:tt) => {
        impl $crate::exec::Portable for $name {
            fn put(&self, out: &mut $crate::exec::Encoder) {
                let Self $fields = self;
                portable!(@put out $fields);
            }

            fn take(input: &mut $crate::exec::Decoder) -> dendro_storage::binary::Decoded<Self> {
                portable!(@take input $fields);
                Ok(Self $fields)
            }
        }
    };
    (enum $name:ident { $($variant:ident $(($($item:ident),+))? $({$($field:ident),+})?),+ $(,)? }) => {
        const _: () = {
            enum Tag { $($variant),+ }

            impl $crate::exec::Portable for $name {
                fn put(&self, out: &mut $crate::exec::Encoder) {
                    match self {
                        $(Self::$variant $(($($item),+))? $({$($field),+})? => {
                            out.bytes.push(Tag::$variant as u8);
                            portable!(@put out ($($($item),+)? $($($field),+)?));
                        })+
                    }
                }

                fn take(input: &mut $crate::exec::Decoder) -> dendro_storage::binary::Decoded<Self> {
                    let tag = input.bytes.byte()?;
                    $(if tag == Tag::$variant as u8 {
                        portable!(@take input ($($($item),+)? $($($field),+)?));
                        return Ok(Self::$variant $(($($item),+))? $({$($field),+})?);
                    })+
                    Err(dendro_storage::binary::Malformed("unknown variant"))
                }
            }
        };
    };
    (@$step:ident $buffer:ident { $($part:ident),+ $(,)? }) => { portable!(@$step $buffer ($($part),+)); };
    (@put $out:ident ($($part:ident),*)) => { $($crate::exec::Portable::put($part, $out);)* };
    (@take $input:ident ($($part:ident),*)) => { $(let $part = $input.take()?;)* };
}
pub(crate) use portable;

/// Makes a type [`Portable`] with an expression for each way.
macro_rules! portable_by {
    ($($name:ty: |$it:pat_param, $out:pat_param| $put:expr, |$input:pat_param| $take:expr;)+) => {
        $(impl Portable for $name {
            fn put(&self, $out: &mut Encoder) {
                let $it = self;
                $put
            }

            fn take($input: &mut Decoder) -> Decoded<Self> {
                $take
            }
        })+
    };
}
use portable_by;

fn narrow<T: TryFrom<W>, W>(wide: W) -> Decoded<T> {
    T::try_from(wide).map_err(|_| Malformed("a number is too large"))
}

portable_by! {
    bool: |it, out| out.bytes.push((*it).into()), |input| input.bytes.flag();
    u64: |it, out| out.bytes.put_varint(*it), |input| input.bytes.varint();
    usize: |it, out| out.bytes.put_len(*it), |input| narrow(input.bytes.varint()?);
    i32: |it, out| out.bytes.put_signed((*it).into()), |input| narrow(input.bytes.signed()?);
    i64: |it, out| out.bytes.put_signed(*it), |input| input.bytes.signed();
    i128: |it, out| out.bytes.extend(it.to_le_bytes()), |input| input.bytes.array().map(Self::from_le_bytes);
    f32: |it, out| out.bytes.extend(it.to_le_bytes()), |input| input.bytes.array().map(Self::from_le_bytes);
    f64: |it, out| out.bytes.extend(it.to_le_bytes()), |input| input.bytes.array().map(Self::from_le_bytes);
    Arc<str>: |it, out| out.bytes.put_str(it), |input| input.bytes.str().map(Self::from);
    bytes::Bytes: |it, out| out.bytes.put_bytes(it), |input| input.bytes.bytes().map(Self::copy_from_slice);
    [bool; 3]: |it, out| it.iter().for_each(|it| it.put(out)), |input| Ok([input.take()?, input.take()?, input.take()?]);
    Snapshot: |_, _| (), |input| Ok(input.setting()?.snapshot.clone());
    Arc<dyn MemoryPool>: |_, _| (), |input| Ok(input.setting()?.pool.clone());
}

impl<T: Portable> Portable for Option<T> {
    fn put(&self, out: &mut Encoder) {
        self.is_some().put(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        input.bytes.flag()?.then(|| input.take()).transpose()
    }
}

impl<T: Portable> Portable for Vec<T> {
    fn put(&self, out: &mut Encoder) {
        self.len().put(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        (0..input.bytes.count()?).map(|_| input.take()).collect()
    }
}

impl<T: Portable> Portable for Range<T> {
    fn put(&self, out: &mut Encoder) {
        self.start.put(out);
        self.end.put(out);
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        Ok(input.take()?..input.take()?)
    }
}

macro_rules! portable_tuple {
    ($($item:ident: $type:ident),+) => {
        impl<$($type: Portable),+> Portable for ($($type),+) {
            fn put(&self, out: &mut Encoder) {
                let ($($item),+) = self;
                $($item.put(out);)+
            }

            fn take(input: &mut Decoder) -> Decoded<Self> {
                Ok(($(input.take::<$type>()?),+))
            }
        }
    };
}

portable_tuple!(a: A, b: B);
portable_tuple!(a: A, b: B, c: C);

/// Whatever is written must stay alive until the encoder is done, since it is known by its address.
impl<T: Portable + Any + Send + Sync> Portable for Arc<T> {
    fn put(&self, out: &mut Encoder) {
        let address = Self::as_ptr(self).addr();
        let known = out.shared.get(&address).copied();
        known.put(out);
        if known.is_none() {
            T::put(self, out);
            out.shared.insert(address, out.shared.len());
        }
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        if let Some(number) = input.take::<Option<usize>>()? {
            let known = input.shared.get(number).and_then(|it| it.clone().downcast().ok());
            return known.ok_or(Malformed("a reference leads nowhere"));
        }
        let new = Self::new(input.take()?);
        input.shared.push(new.clone());
        Ok(new)
    }
}

impl Portable for SeriesRef {
    fn put(&self, out: &mut Encoder) {
        let number = *out.numbers.entry(self.id()).or_insert_with(|| {
            out.series.push(self.clone());
            out.series.len() - 1
        });
        number.put(out);
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        let number: usize = input.take()?;
        input.setting()?.series.get(number).cloned().ok_or(Malformed("unknown series"))
    }
}

impl Portable for Arc<[Source]> {
    fn put(&self, out: &mut Encoder) {
        let written: Vec<_> = out.sources.iter().cloned().flatten().collect();
        (self.len(), written.len()).put(out);
        for index in written {
            index.put(out);
            self[index].put(out);
        }
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        let none = Source { device: Path::root(), lanes: Vec::new(), filter: None };
        let mut sources = vec![none; input.bytes.varint32()? as usize];
        for (index, source) in input.take::<Vec<(usize, Source)>>()? {
            *sources.get_mut(index).ok_or(Malformed("unknown source"))? = source;
        }
        Ok(sources.into())
    }
}

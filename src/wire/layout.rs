//! Checks that a message holds the fields of its type. pgwire's decoders trust the counts in a
//! message, so they would panic on a short one, or read on into the next.

use bytes::Buf;

struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn skip(&mut self, bytes: usize) -> Option<&mut Self> {
        self.0 = self.0.get(bytes..)?;
        Some(self)
    }

    fn string(&mut self) -> Option<&mut Self> {
        self.skip(memchr::memchr(0, self.0)? + 1)
    }

    /// A count, and that many numbers of `width` bytes.
    fn numbers(&mut self, width: usize) -> Option<&mut Self> {
        let count = self.0.try_get_u16().ok()?;
        self.skip(usize::from(count) * width)
    }

    /// A count, and that many values, each after its length.
    fn values(&mut self) -> Option<&mut Self> {
        for _ in 0..self.0.try_get_u16().ok()? {
            let length = self.0.try_get_i32().ok()?;
            self.skip(length.max(0) as usize)?;
        }
        Some(self)
    }
}

pub fn is_well_formed(tag: u8, body: &[u8]) -> bool {
    let rest = |mut fields: Fields| {
        match tag {
            b'Q' | b'f' => fields.string()?,
            b'P' => fields.string()?.string()?.numbers(4)?,
            b'B' => fields.string()?.string()?.numbers(2)?.values()?.numbers(2)?,
            b'D' | b'C' => fields.skip(1)?.string()?,
            b'E' => fields.string()?.skip(4)?,
            b'd' => fields.skip(body.len())?,
            _ => &mut fields,
        };
        Some(fields.0.len())
    };
    rest(Fields(body)) == Some(0)
}

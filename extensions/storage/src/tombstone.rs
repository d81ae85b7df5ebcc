//! A deletion of points, kept until no file holds any that it hides.

use crate::binary::{Decoded, Input, Put};
use crate::{GroupId, Seq, SeriesId, TimeRange, TimeSet};

/// Hides the points that were written before `seq`. Later writes to the same times stay.
#[derive(Clone, Debug, PartialEq)]
pub struct Tombstone {
    pub seq: Seq,
    pub group: GroupId,
    /// Sorted. `None` stands for every series of the group.
    pub series: Option<Vec<SeriesId>>,
    pub times: TimeSet,
}

impl Tombstone {
    pub fn names(&self, group: GroupId, series: SeriesId) -> bool {
        self.group == group
            && self.series.as_ref().is_none_or(|all| all.binary_search(&series).is_ok())
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.seq);
        out.put_varint(self.group.0.into());
        out.put_option(self.series.as_ref(), |out, all| {
            out.put_list(all, |out, series| series.encode(out));
        });
        out.put_list(self.times.ranges(), |out, range| range.encode(out));
    }

    pub fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(Self {
            seq: input.varint()?,
            group: GroupId(input.varint32()?),
            series: input.option(|input| input.list(SeriesId::decode))?,
            times: input.list(TimeRange::decode)?.into_iter().collect(),
        })
    }
}

//! A store across a network that fails, and the cache in front of it.

use std::sync::Arc;
use std::time::Duration;

use dendro_storage::*;
use object_store::{ObjectStore, ObjectStoreExt};
use rand::prelude::*;

use crate::fixture::tiny;
use crate::link::{Link, Mishap};
use crate::machine::Machine;
use crate::sharing::{store_point, times, writer};

const MIB: u64 = 1 << 20;

fn remote(link: &Link, cache: ReadCache) -> RemoteStore {
    RemoteStore::new("remote".into(), Arc::new(link.clone()), cache, Duration::from_millis(10))
}

#[tokio::test]
async fn requests_that_fail_hang_or_lose_their_answer_do_no_harm() {
    for mishap in [Mishap::Refused, Mishap::AnswerLost, Mishap::Hangs] {
        let link = Link::default();
        link.weather().mishaps = vec![mishap];
        let (store, disk) = (remote(&link, ReadCache::in_memory(0)), Arc::new(Machine::new(0)));
        let engine = Engine::open_shared_on(Arc::new(store), disk, tiny(), Duration::ZERO);
        let engine = engine.await.unwrap();
        store_point(&engine, 1).await;
        store_point(&engine, 2).await;
        engine.merge().await.unwrap();
        assert_eq!(times(&engine).await, [1, 2]);
        assert_eq!((link.names(".chunk").await.len(), link.names(".manifest").await.len()), (1, 1));
        assert_eq!(times(&writer(&link.beside(), &Machine::new(1)).await.unwrap()).await, [1, 2]);
    }
}

#[tokio::test]
async fn small_reads_are_merged_and_the_cache_keeps_its_bound() {
    let (link, folder, mut rng) =
        (Link::default(), tempfile::tempdir().unwrap(), StdRng::seed_from_u64(0));
    let (location, len) = ("chunks/a".into(), 5 * MIB + 77);
    let bytes = Vec::from_iter((0..251).cycle().take(len as usize));
    link.put(&location, bytes.clone().into()).await.unwrap();
    let on_disk = || {
        let files = std::fs::read_dir(folder.path()).unwrap();
        files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>()
    };
    for (bound, most_gets) in [(8 * MIB, 6), (3 * MIB, 600), (0, 600)] {
        let store = remote(&link, ReadCache::in_folder(folder.path().into(), bound).unwrap());
        link.weather().gets = 0;
        for round in 0..100 {
            let edge = rng.random_range(1..=5) * MIB - rng.random_range(0..3);
            let start = if round % 2 == 0 { edge } else { rng.random_range(0..len) };
            let range = start..len.min(start + rng.random_range(1..5000));
            let read = store.get_ranges(&location, std::slice::from_ref(&range)).await.unwrap();
            assert_eq!(read[0], bytes[range.start as usize..range.end as usize]);
            assert!(on_disk() <= bound);
        }
        assert!(link.weather().gets <= most_gets);

        // Someone has tidied the folder.
        for file in std::fs::read_dir(folder.path()).unwrap() {
            std::fs::remove_file(file.unwrap().path()).unwrap();
        }
        assert_eq!(
            store.get_ranges(&location, &[0..3, 4..5]).await.unwrap().concat(),
            [0, 1, 2, 4]
        );
        assert!(store.get_ranges(&location, &[0..1, len - 1..len + 1]).await.is_err());
    }
}

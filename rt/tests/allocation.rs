//! From samples to transport block, the pipeline allocates nothing in steady state.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use btrunc_hw::{FileOptions, open_file};
use btrunc_rrc::terminal::{self, Groups};
use btrunc_rt::receiver::{Config, EventKind, Receiver};

const THREADS: [&str; 4] = ["radio", "front_end", "decoder", "protocol"];
static ALLOCATIONS: [AtomicU64; THREADS.len()] = [const { AtomicU64::new(0) }; THREADS.len()];

/// Counts by the name that the kernel has for the thread, which can be read without allocating.
struct Counting;

// SAFETY: every request is passed to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let mut name = [0_u8; 16];
        // SAFETY: the call writes at most the length that it is given.
        unsafe { libc::pthread_getname_np(libc::pthread_self(), name.as_mut_ptr().cast(), name.len()) };
        if let Some(index) = THREADS.iter().position(|thread| name.starts_with(thread.as_bytes())) {
            ALLOCATIONS[index].fetch_add(1, Relaxed);
        }
        // SAFETY: the caller upholds the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System.alloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn only_the_protocol_allocates_once_a_cell_is_followed() {
    // Each window holds the page, the set-up and traffic, and ends well before the input does.
    for (name, window) in
        [("video-20mhz", 0.1..0.2), ("call-5mhz-sps", 0.1..0.7), ("calls-10mhz-4port", 0.1..0.3)]
    {
        let Some(path) = btrunc_testkit::shared(&format!("recordings/{name}")) else { return };
        let mut config = Config::new(terminal::Config::new(Groups::All));
        config.threads = Some(4);
        let source = open_file(&path, &FileOptions::default()).unwrap();
        let counted = Box::new(Marked { source, window, marks: Default::default() });
        let marks = counted.marks.clone();
        let receiver = Receiver::start(counted, &config).unwrap();
        let sdus =
            receiver.filter(|event| matches!(event.kind, EventKind::Terminal(terminal::Event::Sdu { .. })));
        assert!(sdus.count() > 10);

        let [before, after] = [0, 1].map(|mark| *marks[mark].get().unwrap());
        assert_eq!(before[..3], after[..3], "{name}: {THREADS:?}");
        assert!(after[3] > before[3], "the count must see the protocol's packets");
    }
}

/// Notes the counts as its reads pass each end of `window`, in seconds. A file's reader is never more
/// than a few subframes ahead of the other stages.
struct Marked {
    source: Box<dyn btrunc_hw::Source>,
    window: std::ops::Range<f64>,
    marks: std::sync::Arc<[std::sync::OnceLock<[u64; THREADS.len()]>; 2]>,
}

impl btrunc_hw::Source for Marked {
    fn info(&self) -> &btrunc_hw::StreamInfo {
        self.source.info()
    }

    fn read(&mut self, channels: &mut [&mut [btrunc_phy::C32]]) -> btrunc_hw::Result<btrunc_hw::Read> {
        let read = self.source.read(channels)?;
        for (mark, time) in self.marks.iter().zip([self.window.start, self.window.end]) {
            if matches!(read, btrunc_hw::Read::Samples { first, .. } if first as f64 >= time * self.info().rate)
            {
                mark.get_or_init(|| ALLOCATIONS.each_ref().map(|count| count.load(Relaxed)));
            }
        }
        Ok(read)
    }

    fn monitor(&self) -> &std::sync::Arc<btrunc_hw::Monitor> {
        self.source.monitor()
    }
}

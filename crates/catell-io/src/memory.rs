//! The memory that this process may still take.

use std::fs::read_to_string;
use std::path::Path;

/// The address space that glibc reserves for each thread that allocates, and its stack.
const THREAD_SPACE: u64 = 66 << 20;

/// The least of the machine's available memory, of what each enclosing cgroup (v1 or v2) has left,
/// and of what `ulimit -v` and `ulimit -d` leave, in bytes. `None` on systems other than Linux.
pub fn available_memory() -> Option<u64> {
    available_under(Path::new("/"), rayon::current_num_threads() as u64)
}

/// The number after `key`, on the line that starts with it.
fn entry(file: &Path, key: &str) -> Option<u64> {
    let text = read_to_string(file).ok()?;
    let rest = |line: &str| {
        line.strip_prefix(key)?.strip_prefix([' ', '\t'])?.split_whitespace().next()?.parse().ok()
    };
    text.lines().find_map(rest)
}

/// What the limits of the process leave. They count addresses, whether or not those are in use.
fn left_by_ulimit(root: &Path, threads: u64) -> Option<u64> {
    let left = |limit: &str, used: &str, reserved: u64| {
        let used = 1024 * entry(&root.join("proc/self/status"), used).unwrap_or(0);
        Some(entry(&root.join("proc/self/limits"), limit)?.saturating_sub(used + reserved))
    };
    let all = [
        left("Max address space", "VmSize:", threads * THREAD_SPACE),
        left("Max data size", "VmData:", 0),
    ];
    all.into_iter().flatten().min()
}

fn available_under(root: &Path, threads: u64) -> Option<u64> {
    let machine = entry(&root.join("proc/meminfo"), "MemAvailable:").map(|kib| kib * 1024);
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let left = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        // Page cache gives way, but anonymous and shared memory do not.
        let (mount, limits, used) = match controllers {
            "" => ("sys/fs/cgroup", &["memory.max", "memory.high"][..], ["anon", "shmem"]),
            _ if controllers.split(',').any(|name| name == "memory") => (
                "sys/fs/cgroup/memory",
                &["memory.limit_in_bytes"][..],
                ["total_rss", "total_shmem"],
            ),
            _ => return None,
        };
        let left_in = |group: &Path| {
            let group = root.join(mount).join(group);
            let limit =
                |name: &&str| read_to_string(group.join(name)).ok()?.trim().parse::<u64>().ok();
            let used = used.iter().filter_map(|key| entry(&group.join("memory.stat"), key));
            Some(limits.iter().filter_map(limit).min()?.saturating_sub(used.sum()))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(left_in).min()
    });
    left.chain(machine).chain(left_by_ulimit(root, threads)).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_files(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        available_under(root.path(), 2)
    }

    #[test]
    fn the_tightest_limit_counts() {
        let machine = ("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable:   8000 kB\n");
        assert_eq!(with_files(&[]), None);
        assert_eq!(with_files(&[machine]), Some(8_192_000));
        let parent_of_v2 = [
            machine,
            ("proc/self/cgroup", "0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/job/memory.stat", "anon_thp 7\nanon 1000\nfile 3000\n"),
        ];
        assert_eq!(with_files(&parent_of_v2), Some(4000));
        let container_of_v1 = [
            machine,
            ("proc/self/cgroup", "5:cpu:/other\n4:memory:/docker/abc\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000\n"),
            ("sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 500\n"),
        ];
        assert_eq!(with_files(&container_of_v1), Some(2500));
        let throttled = [
            ("proc/self/cgroup", "0::/job\n"),
            ("sys/fs/cgroup/job/memory.max", "max\n"),
            ("sys/fs/cgroup/job/memory.high", "4000\n"),
            ("sys/fs/cgroup/job/memory.stat", "anon 1000\nshmem 700\nshmem_thp 9\n"),
        ];
        assert_eq!(with_files(&throttled), Some(2300));
        let ulimit = [
            (
                "proc/self/limits",
                "Max data size  unlimited  unlimited  bytes\nMax address space  900000000  unlimited  bytes\n",
            ),
            ("proc/self/status", "VmSize:\t   1000 kB\nVmData:\t 10 kB\n"),
        ];
        assert_eq!(with_files(&ulimit), Some(900_000_000 - 1_024_000 - 2 * THREAD_SPACE));
    }
}

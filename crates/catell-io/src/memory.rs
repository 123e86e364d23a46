//! The memory that this process may still take.

use std::fs::read_to_string;
use std::path::Path;

/// The least of the machine's available memory and of what each enclosing cgroup (v1 or v2) has
/// left, in bytes. `None` on systems other than Linux.
pub fn available_memory() -> Option<u64> {
    available_under(Path::new("/"))
}

/// The number after `key`, on the line that starts with it.
fn entry(file: &Path, key: &str) -> Option<u64> {
    read_to_string(file).ok()?.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        (words.next()? == key).then(|| words.next()?.parse().ok())?
    })
}

fn available_under(root: &Path) -> Option<u64> {
    let machine = entry(&root.join("proc/meminfo"), "MemAvailable:").map(|kib| kib * 1024);
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let left = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        // Page cache gives way, so only anonymous memory counts as used.
        let (mount, limit, used) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max", "anon"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss")
            }
            _ => return None,
        };
        let left_in = |group: &Path| {
            let group = root.join(mount).join(group);
            let limit: u64 = read_to_string(group.join(limit)).ok()?.trim().parse().ok()?;
            Some(limit.saturating_sub(entry(&group.join("memory.stat"), used).unwrap_or(0)))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(left_in).min()
    });
    left.chain(machine).min()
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
        available_under(root.path())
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
    }
}

//! Quota use in a bounded number of series, however many tenants there are.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use postern_gateway::limits::Fullness;
use tokio::time::{Instant, timeout};

use crate::ControlPlane;

const NAMED: usize = 20;
const LEVELS: [(&str, f64); 3] = [("0", 0.0), ("80", 0.8), ("100", 1.0)];
/// How long a scrape waits for new figures before it takes the last ones.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default)]
pub(super) struct QuotaUse {
    pub fullest: Vec<Fullness>,
    /// How many quotas are at least this many percent used.
    pub levels: [(&'static str, u64); LEVELS.len()],
}

#[derive(Default)]
pub(super) struct Cache {
    last: Arc<Mutex<Option<QuotaUse>>>,
    /// Held during a reading.
    rests_until: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

impl Cache {
    /// A reading visits every tenant's account, so readings get about a hundredth of the time.
    pub async fn read(&self, plane: &ControlPlane) -> Option<QuotaUse> {
        if let Ok(mut rests_until) = self.rests_until.clone().try_lock_owned()
            && rests_until.is_none_or(|until| until <= Instant::now())
        {
            let (gateway, last, started) = (plane.gateway.clone(), self.last.clone(), Instant::now());
            let reading = tokio::spawn(async move {
                if let Ok(all) = gateway.quota_fullness().await {
                    *last.lock() = Some(summary(&all));
                    *rests_until = Some(Instant::now() + started.elapsed() * 100);
                }
            });
            _ = timeout(PATIENCE, reading).await;
        }
        self.last.lock().clone()
    }
}

fn summary(all: &[Fullness]) -> QuotaUse {
    QuotaUse {
        fullest: all.iter().take(NAMED).copied().collect(),
        levels: LEVELS.map(|(name, level)| (name, all.partition_point(|quota| quota.ratio >= level) as u64)),
    }
}

#[cfg(test)]
mod tests {
    use postern_policy::TenantId;

    use super::*;

    #[test]
    fn many_quotas_are_counted_and_few_are_named() {
        let quota = |percent| Fullness {
            tenant_id: TenantId::random(),
            resource: "bytes",
            ratio: f64::from(percent) / 100.0,
        };
        let QuotaUse { fullest, levels } = summary(&(0..=101).rev().map(quota).collect::<Vec<_>>());
        assert_eq!(fullest.len(), NAMED);
        assert_eq!(levels, [("0", 102), ("80", 22), ("100", 2)]);
    }
}

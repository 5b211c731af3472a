//! The Prometheus metrics, made from the workers' snapshots at each scrape.
//!
//! Every label's values are those of an enum, or the workers, so the set of series never changes.

use enum_map::{Enum, EnumMap};
use prometheus::TextEncoder;
use prometheus::core::Collector;
use prometheus::process_collector::ProcessCollector;
use prometheus::proto::{self, LabelPair, Metric, MetricFamily, MetricType};

use super::Admin;
use super::reply::{self, Outcome};
use crate::cluster::ClusterFigures;
use crate::io::Snapshot;
use crate::node::Node;
use crate::shard::Histogram;

const NAMESPACE: &str = "talkburst";

type Labels = Vec<(&'static str, String)>;
type Series = Vec<(Labels, f64)>;

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", operation_id = "metrics",
    responses((status = OK, description = "The text format", content_type = "text/plain",
        body = String)))]
pub async fn get(admin: &Admin) -> Outcome {
    let node = admin.node().ok();
    let workers = match &node {
        Some(node) => node.snapshots().await?,
        None => Vec::new(),
    };
    let text = render(admin, node.as_deref(), &workers);
    Ok(reply::bytes("text/plain; version=0.0.4; charset=utf-8", text))
}

/// A standby has no node, and so none of the metrics of one.
fn render(admin: &Admin, node: Option<&Node>, workers: &[Snapshot]) -> String {
    let mut page = Page { workers, families: Vec::new() };
    if let Some(node) = node {
        page.traffic();
        page.floor_control();
        page.listeners();
        page.load(node);
        page.store(node);
    }
    if let Some(cluster) = admin.host.cluster() {
        page.cluster(&cluster.figures());
    }
    page.add("build_info", "The release", info("version", env!("CARGO_PKG_VERSION")));
    let is_failing = admin.host.check_store().is_err();
    page.add("store_failing", "1 while the store cannot be used", one(is_failing.into()));
    page.admission(admin);
    page.families
        .extend(ProcessCollector::new(std::process::id().cast_signed(), NAMESPACE).collect());
    TextEncoder::new()
        .encode_to_string(&page.families)
        .expect("every family has a name and a series")
}

struct Page<'a> {
    workers: &'a [Snapshot],
    families: Vec<MetricFamily>,
}

impl Page<'_> {
    fn traffic(&mut self) {
        let series = self.total(|w| w.shard.packets_received);
        self.add("packets_received_total", "Datagrams received", series);
        let series = self.total(|w| w.shard.bytes_received);
        self.add("bytes_received_total", "UDP payload bytes received", series);
        let series = self.total(|w| w.shard.forwarded);
        self.add("packets_forwarded_total", "Received datagrams that were passed on", series);
        let series = self.by("kind", |w| w.shard.consumed);
        self.add("packets_consumed_total", "Received datagrams that were for the server", series);
        let series = self.by("reason", |w| w.shard.dropped);
        self.add("packets_dropped_total", "Received datagrams that were dropped", series);

        let series = self.by("kind", |w| EnumMap::from_fn(|kind| w.io.packets_sent(kind)));
        self.add("packets_sent_total", "Datagrams that the kernel took for sending", series);
        let series = self.by("kind", |w| EnumMap::from_fn(|kind| w.io.bytes_sent(kind)));
        self.add("bytes_sent_total", "UDP payload bytes that the kernel took for sending", series);
        let series = self.by("reason", |w| w.io.send_errors);
        self.add("send_errors_total", "Datagrams that the kernel refused to send", series);
        let series = self.total(|w| w.io.xdp_packets);
        self.add("xdp_packets_sent_total", "Media datagrams that left through AF_XDP", series);
        let series = self.by("reason", |w| w.io.xdp_fallbacks);
        self.add("xdp_fallbacks_total", "Media datagrams that left by the socket instead", series);
        let series = self.total(|w| w.io.receive_errors);
        self.add("receive_errors_total", "Receive calls that failed", series);
        let series = self.total(|w| w.kernel_drops);
        self.add(
            "socket_drops_total",
            "Datagrams that the kernel dropped at a full socket",
            series,
        );
    }

    fn floor_control(&mut self) {
        let series = self.by("type", |w| w.shard.messages_received);
        self.add("floor_messages_received_total", "Floor messages acted on", series);
        let series = self.by("type", |w| w.shard.messages_sent);
        self.add("floor_messages_sent_total", "Floor messages written", series);
        let series = self.total(|w| w.shard.messages_lost);
        self.add("floor_messages_lost_total", "Floor messages that found the outbox full", series);
        let series = self.total(|w| w.shard.queue_depth as u64);
        self.add("queue_depth", "Requests that wait, on all floors", series);
        self.add_histogram(
            "request_to_grant_seconds",
            "From a Request's arrival at the host until Granted is sent, on a free floor",
            |w| &w.shard.grant_latency,
        );
        self.add_histogram(
            "queue_wait_seconds",
            "Time in the queue of requests that got the floor",
            |w| &w.shard.queue_wait,
        );
    }

    fn listeners(&mut self) {
        let series = self.total(|w| w.shard.addresses_learned);
        self.add(
            "addresses_learned_total",
            "Times that a participant was found at a new address",
            series,
        );
        self.add_histogram(
            "listener_loss_ratio",
            "The share of audio lost, in each RTCP report",
            |w| &w.shard.listener_loss,
        );
        self.add_histogram(
            "listener_jitter_seconds",
            "The jitter of audio, in each RTCP report",
            |w| &w.shard.listener_jitter,
        );
    }

    fn load(&mut self, node: &Node) {
        self.add("sessions", "Sessions", self.total(|w| w.shard.sessions as u64));
        self.add("participants", "Participants", self.total(|w| w.shard.participants as u64));
        let series = self.per_worker(|w| w.busy.as_secs_f64());
        self.add(
            "worker_busy_seconds_total",
            "CPU time of the worker; its rate is the load",
            series,
        );
        let series = self.per_worker(|w| w.shard.sessions as f64);
        self.add("worker_sessions", "Sessions on the worker", series);
        let series = self.per_worker(|w| w.shard.participants as f64);
        self.add("worker_participants", "Participants on the worker", series);

        self.add("receive_buffers", "Receive buffers", self.total(|w| w.buffers as u64));
        let series = self.total(|w| w.free_buffers as u64);
        self.add("receive_buffers_free", "Receive buffers that hold no packet", series);
        let series = self.total(|w| w.io.starvations);
        self.add(
            "receive_starvations_total",
            "Times that a socket had to wait for a buffer",
            series,
        );
        let series = vec![(vec![], node.free_port_pairs() as f64)];
        self.add("port_pairs_free", "Pairs in media-ports that no worker has", series);

        self.add("io_backend_info", "The I/O back end in use", info("backend", node.backend()));
    }

    fn store(&mut self, node: &Node) {
        let figures = node.store_figures();
        self.add("store_writes_total", "Batches of changes that were stored", one(figures.writes));
        self.add("store_errors_total", "Calls to the store that failed", one(figures.failures));
        self.add(
            "store_damaged_records",
            "Records that could not be restored, and are set aside",
            one(figures.set_aside),
        );
    }

    fn cluster(&mut self, figures: &ClusterFigures) {
        for (name, help, value) in [
            ("active", "1 while this node holds a slot", figures.epoch.is_some().into()),
            ("epoch", "The epoch of that slot, or 0", figures.epoch.unwrap_or(0)),
            ("takeovers_total", "Slots that this node took over", figures.takeovers),
            ("stand_downs_total", "Times that it found its slot taken", figures.stand_downs),
            ("standbys", "Nodes that are ready to take over", figures.standbys as u64),
            ("slots_unheld", "Slots whose lease has lapsed", figures.unheld_slots as u64),
            ("forwarded_total", "Calls that this node sent to another", figures.forwarded),
        ] {
            self.add(&format!("cluster_{name}"), help, one(value));
        }
    }

    fn admission(&mut self, admin: &Admin) {
        self.add("draining", "1 while the node is draining", one(admin.is_draining().into()));
        let series = one(admin.seats.taken() as u64);
        self.add("admin_connections", "Open connections to the API", series);
        self.add(
            "admin_connections_refused_total",
            "Connections that were closed at admin-max-connections",
            one(admin.seats.dismissals()),
        );
    }

    fn total(&self, value: impl Fn(&Snapshot) -> u64) -> Series {
        vec![(vec![], self.workers.iter().map(value).sum::<u64>() as f64)]
    }

    fn by<K>(&self, label: &'static str, values: impl Fn(&Snapshot) -> EnumMap<K, u64>) -> Series
    where
        K: Enum + Into<&'static str>,
    {
        let mut totals = EnumMap::<K, u64>::default();
        self.workers.iter().flat_map(values).for_each(|(key, value)| totals[key] += value);
        let series = |(key, total): (K, u64)| (vec![(label, key.into().to_owned())], total as f64);
        totals.into_iter().map(series).collect()
    }

    fn per_worker(&self, value: impl Fn(&Snapshot) -> f64) -> Series {
        let series =
            |(index, worker): (usize, _)| (vec![("worker", index.to_string())], value(worker));
        self.workers.iter().enumerate().map(series).collect()
    }

    /// A name that ends in `_total` is a counter's; any other is a gauge's.
    fn add(&mut self, name: &str, help: &str, series: Series) {
        let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
        let metrics = series.into_iter().map(|(labels, value)| {
            let mut metric = Metric::from_label(labels.into_iter().map(label_pair).collect());
            if kind == MetricType::COUNTER {
                let mut counter = proto::Counter::default();
                counter.set_value(value);
                metric.set_counter(counter);
            } else {
                let mut gauge = proto::Gauge::default();
                gauge.set_value(value);
                metric.set_gauge(gauge);
            }
            metric
        });
        self.add_family(name, help, kind, metrics.collect());
    }

    fn add_histogram(&mut self, name: &str, help: &str, part: impl Fn(&Snapshot) -> &Histogram) {
        let parts: Vec<_> = self.workers.iter().map(part).collect();
        let buckets = parts[0].upper_bounds.iter().enumerate().map(|(index, &bound)| {
            let mut bucket = proto::Bucket::default();
            bucket.set_upper_bound(bound);
            bucket.set_cumulative_count(parts.iter().map(|part| part.buckets[index]).sum());
            bucket
        });
        let mut histogram = proto::Histogram::default();
        histogram.set_bucket(buckets.collect());
        histogram.set_sample_count(parts.iter().map(|part| part.count).sum());
        histogram.set_sample_sum(parts.iter().map(|part| part.sum).sum());
        let mut metric = Metric::default();
        metric.set_histogram(histogram);
        self.add_family(name, help, MetricType::HISTOGRAM, vec![metric]);
    }

    fn add_family(&mut self, name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) {
        let mut family = MetricFamily::default();
        family.set_name(format!("{NAMESPACE}_{name}"));
        family.set_help(format!("{help}."));
        family.set_field_type(kind);
        family.set_metric(metrics);
        self.families.push(family);
    }
}

fn one(value: u64) -> Series {
    vec![(vec![], value as f64)]
}

fn info(label: &'static str, value: &str) -> Series {
    vec![(vec![(label, value.to_owned())], 1.0)]
}

fn label_pair((name, value): (&str, String)) -> LabelPair {
    let mut pair = LabelPair::default();
    pair.set_name(name.to_owned());
    pair.set_value(value);
    pair
}

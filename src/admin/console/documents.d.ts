// The parts of the API's documents that the console reads. Only the type checker loads this file.

interface Page<Item> {
  items: Item[];
  next: string | null;
}

interface Session {
  id: string;
  protocol: string;
  role: string;
  participants: number;
  worker: number;
  node?: string;
  moderator?: string | null;
  call_kind?: string;
  floors?: Record<string, string[]>;
  status?: { state: string; talkers: string[]; queued: number };
}

interface Participant {
  id: string;
  uri: string;
  name?: string;
  nat: string;
  source?: string;
  talk_on_audio?: boolean;
  controlling?: { rtp: string };
  local: { rtp: string; floor: string };
  status: {
    state: string;
    rtp: string | null;
    floor: string | null;
    rtcp: string | null;
    protocol: string;
    max_priority: number;
    queuing: boolean;
    packets: { received: number; dropped: number; sent: number };
    last_heard_ms: number | null;
    last_drop: { reason: string; ago_ms: number } | null;
    report?: { loss_percent: number; packets_lost: number; jitter_ms: number };
  };
}

interface QueueEntry {
  participant: string;
  priority: number;
  position: number;
  waiting_ms: number;
  approved?: boolean;
  reason?: string;
}

interface Floor {
  state: string;
  talkers: string[];
  overriding?: string;
  queue: QueueEntry[];
  unconfirmed?: QueueEntry[];
}

interface SessionEvent {
  type: string;
  time: string;
  participant: string | null;
  floor?: string;
  cause?: string;
  revoke_cause?: string;
  priority?: number;
  position?: number;
  waited_ms?: number;
  duration_ms?: number;
  packets?: number;
  flow?: string;
  address?: string;
}

interface WorkerReport {
  worker: number;
  io: string;
  load: number;
  sessions: number;
  participants: number;
  queued: number;
  packets_received: number;
  packets_sent: number;
  packets_dropped: number;
}

interface NodeReport {
  version: string;
  name: string | null;
  uptime_s: number;
  draining: boolean;
  sessions: number;
  participants: number;
  dropped: Record<string, number>;
  workers: WorkerReport[];
}

interface Cluster {
  slots: {
    name: string;
    holder: string | null;
    lease_ms: number;
    sessions: number;
    takes_sessions: boolean;
    advertise_ip: string[];
  }[];
  standbys: string[];
}

import { Counter, Gauge, type Registry } from 'prom-client'

export type ReaderMetrics = ReturnType<typeof readerMetrics>

export function readerMetrics(registry: Registry) {
  const bySource = (name: string, help: string) => ({
    name,
    help,
    labelNames: ['source'] as const,
    registers: [registry],
  })
  return {
    frames: new Counter(bySource('skyweir_reader_frames_total', 'Frames appended to the stream.')),
    disconnects: new Counter(
      bySource('skyweir_reader_disconnects_total', 'Connections that failed or ended.'),
    ),
    leader: new Gauge(
      bySource('skyweir_reader_leader', '1 while this reader holds the lease, 0 on standby.'),
    ),
    paused: new Gauge(
      bySource('skyweir_reader_paused', '1 while the stream is full and the socket is paused.'),
    ),
    behind: new Gauge(bySource('skyweir_reader_behind_seconds', 'Age of the newest frame when it was read.')),
  }
}

import { Counter, type Registry } from 'prom-client'

export type FetchMetrics = ReturnType<typeof fetchMetrics>

export function fetchMetrics(registry: Registry) {
  const registers = [registry]
  return {
    jobs: new Counter({
      name: 'skyweir_jobs_total',
      help: 'Jobs run, by kind and how they ended.',
      labelNames: ['kind', 'outcome'],
      registers,
    }),
    shed: new Counter({
      name: 'skyweir_hydration_shed_total',
      help: 'Missing records that will not be fetched.',
      registers,
    }),
    backfilled: new Counter({
      name: 'skyweir_backfill_records_total',
      help: 'Records read from whole repos.',
      registers,
    }),
  }
}

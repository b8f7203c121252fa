import { readParkedReason } from '@skyweir/indexer/unapplied'
import { readConsumers } from '@skyweir/stream'
import { diagnose } from './diagnosis.ts'
import { readFleetStats } from './fleet-stats.ts'
import { readStatus, type Stores } from './status.ts'

export type Figures = Awaited<ReturnType<typeof readFigures>>
export type Overview = Awaited<ReturnType<typeof readOverview>>

async function readFigures(stores: Stores) {
  const { db, stream } = stores
  const [status, consumers, parkedReason, fleetStats] = await Promise.all([
    readStatus(stores),
    readConsumers(stream),
    readParkedReason(db),
    readFleetStats(stream),
  ])
  return { ...status, consumers, parkedReason, ...fleetStats }
}

/** What the dashboard and `skyweir status` show. It has only aggregates, and no account's data. */
export async function readOverview(stores: Stores) {
  const figures = await readFigures(stores)
  return { ...diagnose(figures), ...figures }
}

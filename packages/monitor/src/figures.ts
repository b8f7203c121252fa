import { readParkedReason } from '@skyweir/indexer/unapplied'
import { readConsumers } from '@skyweir/stream'
import { readFleetStats } from './fleet-stats.ts'
import { readStatus } from './status.ts'
import type { Stores } from './stores.ts'

export type Figures = Awaited<ReturnType<typeof readFigures>>

/** Everything that a diagnosis is made from: `/status`, the workers' consumers and the fleet's rates. */
export async function readFigures(stores: Stores) {
  const { db, stream } = stores
  const [status, consumers, parkedReason, fleetStats] = await Promise.all([
    readStatus(stores),
    readConsumers(stream),
    readParkedReason(db),
    readFleetStats(stream),
  ])
  return { ...status, consumers, parkedReason, ...fleetStats }
}

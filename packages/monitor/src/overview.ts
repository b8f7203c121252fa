import { diagnose } from './diagnosis.ts'
import { readFigures } from './figures.ts'
import type { Stores } from './stores.ts'

export type Overview = Awaited<ReturnType<typeof readOverview>>

/** What the dashboard and `skyweir status` show. It has only aggregates, and no account's data. */
export async function readOverview(stores: Stores) {
  const figures = await readFigures(stores)
  return { ...diagnose(figures), ...figures }
}

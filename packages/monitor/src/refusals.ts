// Asks Postgres and Redis whether they accept writes. A full store still answers reads, so no other figure
// shows it.

import { checkDisk } from '@skyweir/db'
import { causeOf, remedyFor } from '@skyweir/runtime'
import { pingForWrites } from '@skyweir/runtime/redis'
import type { Stores } from './stores.ts'

export const STORES = ['postgres', 'redis'] as const

export interface Refusal {
  store: (typeof STORES)[number]
  problem: string
  remedy: string
}

export async function readRefusals({ db, stream }: Stores): Promise<Refusal[]> {
  const ask = (store: Refusal['store'], name: string, check: Promise<unknown>) =>
    check.then(
      (): Refusal[] => [],
      (error) => {
        const problem = `${name} is refusing writes: ${causeOf(error).replace(/\.$/, '')}.`
        return [{ store, problem, remedy: remedyFor(error) ?? 'Run `skyweir doctor`.' }]
      },
    )
  const answers = [
    ask('postgres', 'Postgres', checkDisk(db)),
    ask('redis', 'Redis', pingForWrites(stream.redis)),
  ]
  return (await Promise.all(answers)).flat()
}

// What `skyweir track` does with a file, for the dashboard's field and for scripts.
import type { Ingest } from '@skyweir/indexer'
import { XrpcError } from '@skyweir/protocol'
import { decodeText, describeError } from '@skyweir/runtime'
import {
  accountsAndLists,
  addGroup,
  parseTargets,
  resolveTargets,
  syncGroup,
  type Target,
  type TargetList,
  track,
} from '@skyweir/scope'
import type { FastifyInstance } from 'fastify'

export interface Tracked {
  accounts: number
  lists: number
  notes: string[]
}

export function trackRoute(admin: FastifyInstance, { context: { db }, directory }: Ingest): void {
  admin.post('/track', async ({ body }): Promise<Tracked> => {
    const { targets, problems, notes } = readBody(body)
    if (problems[0]) throw new XrpcError('InvalidRequest', problems[0])
    const resolved: Target[] = []
    for await (const result of resolveTargets(directory, targets)) {
      if ('problem' in result) throw new XrpcError('InvalidRequest', result.problem)
      resolved.push(result)
    }
    const { dids, lists } = accountsAndLists(resolved)
    await track(db, dids, 'request')
    // Members that are not in the index yet follow once a hydrator has fetched the owner's repo.
    for (const uri of lists) await addGroup(db, uri).then(() => syncGroup(db, uri))
    return { accounts: dids.length, lists: lists.length, notes }
  })
}

function readBody(body: unknown): TargetList {
  try {
    return parseTargets(Buffer.isBuffer(body) ? decodeText(body, 'windows-1252') : '')
  } catch (error) {
    throw new XrpcError('InvalidRequest', `the list: ${describeError(error)}`)
  }
}

// `POST /admin/track` takes the same lists as `skyweir track`, from the dashboard or a script.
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
    // List members that are not indexed yet are tracked later, once the list owner's repo has been fetched.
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

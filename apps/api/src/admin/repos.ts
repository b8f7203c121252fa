import { Readable } from 'node:stream'
import { isValidHandle } from '@atproto/syntax'
import type { Ingest } from '@skyweir/indexer'
import { isDid, XrpcError } from '@skyweir/protocol'
import { arrayOf, describeError } from '@skyweir/runtime'
import {
  readRepoStatus,
  readStanding,
  track,
  trackedRepos,
  untrack,
  whichAreTrackedForViewers,
} from '@skyweir/scope'
import { dropRecords } from '@skyweir/store'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { parsed } from '../errors.ts'
import { bodyText, parseJson, wholeNumber } from './body.ts'

const repo = z
  .object({
    did: z.string().refine(isDid, 'must be a DID').optional(),
    handle: z.string().toLowerCase().refine(isValidHandle, 'must be a handle').optional(),
    deleteData: z.boolean().optional(),
  })
  .refine(({ did, handle }) => did ?? handle, 'expected a "did" or a "handle"')

const listing = z.object({ limit: wholeNumber(1, Number.MAX_SAFE_INTEGER).optional() })

type Querystring = Record<string, string | string[] | undefined>

export function repoRoutes(admin: FastifyInstance, { context: { db }, writer, directory }: Ingest): void {
  /** The repos that a body names, by DID. Throws if any handle does not resolve, before anything is changed. */
  const named = async (body: unknown) => {
    const repos = []
    for (const { did, handle, deleteData } of parseRepos(body))
      repos.push({
        deleteData,
        did:
          did ??
          (await directory.resolveHandle(handle ?? '').catch((error) => {
            throw new XrpcError('InvalidRequest', `${handle}: ${describeError(error)}`)
          })),
      })
    return repos
  }

  admin.get<{ Querystring: Querystring }>('/repos', async (request, reply) => {
    const dids = [request.query.did ?? []].flat()
    if (!dids.every(isDid)) throw new XrpcError('InvalidRequest', 'did must be a DID')
    const { limit } = parsed(listing, request.query, 'the query')
    const pages = dids.length > 0 ? [await readRepoStatus(db, dids)] : trackedRepos(db, limit)
    async function* lines() {
      for await (const page of pages) yield page.map((status) => `${JSON.stringify(status)}\n`).join('')
    }
    return reply.type('application/x-ndjson').send(Readable.from(lines()))
  })

  admin.put('/repos', async (request) => {
    const dids = didsOf(await named(request.body))
    await track(db, dids, 'request')
    return { tracked: dids.length }
  })

  admin.delete<{ Querystring: Querystring }>('/repos', async (request) => {
    const repos = await named(request.body)
    await untrack(db, didsOf(repos))
    const doomed = didsOf(repos.filter(({ deleteData }) => deleteData ?? request.query.deleteData === 'true'))
    // An account that a viewer needs is still tracked, so it keeps its records.
    const kept = await whichAreTrackedForViewers(db, didsOf(repos))
    const known = await readStanding(
      db,
      doomed.filter((did) => !kept.has(did)),
    )
    for (const did of known.keys()) await writer.amend(did, dropRecords)
    return {
      untracked: didsOf(repos).length,
      purged: known.size,
      ...(kept.size > 0 && { keptForViewers: [...kept] }),
    }
  })
}

function didsOf(repos: { did: string }[]): string[] {
  return [...new Set(repos.map(({ did }) => did))]
}

/** Takes a JSON array, one object, or an object on each line. Throws if any part cannot be read. */
function parseRepos(body: unknown): z.infer<typeof repo>[] {
  const text = bodyText(body)
  if (text.startsWith('[')) return parseJson(arrayOf(repo), text, 'the body')
  if (!/}\s*\n/.test(text)) return [parseJson(repo, text, 'the body')]
  return text
    .split('\n')
    .flatMap((line, index) => (line.trim() ? [parseJson(repo, line, `line ${index + 1}`)] : []))
}

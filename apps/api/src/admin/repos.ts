import { Readable } from 'node:stream'
import { isDid } from '@skyweir/protocol'
import {
  type Database,
  dropRecords,
  readRepoStatus,
  readStanding,
  track,
  trackedRepos,
  untrack,
  type Writer,
} from '@skyweir/store'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { XrpcError } from '../errors.ts'
import { bodyText, parseJson } from './body.ts'

const repo = z.object({ did: z.string().refine(isDid, 'must be a DID'), deleteData: z.boolean().optional() })

type Querystring = Record<string, string | string[] | undefined>

export function repoRoutes(admin: FastifyInstance, db: Database, writer: Writer): void {
  admin.get<{ Querystring: Querystring }>('/repos', async (request, reply) => {
    const dids = [request.query.did ?? []].flat()
    if (!dids.every(isDid)) throw new XrpcError('InvalidRequest', 'did must be a DID')
    const pages = dids.length > 0 ? [await readRepoStatus(db, dids)] : trackedRepos(db)
    async function* lines() {
      for await (const page of pages) yield page.map((status) => `${JSON.stringify(status)}\n`).join('')
    }
    return reply.type('application/x-ndjson').send(Readable.from(lines()))
  })

  admin.put('/repos', async (request) => {
    const dids = didsOf(parseRepos(request.body))
    await track(db, dids, 'request')
    return { tracked: dids.length }
  })

  admin.delete<{ Querystring: Querystring }>('/repos', async (request) => {
    const repos = parseRepos(request.body)
    await untrack(db, didsOf(repos))
    const doomed = didsOf(repos.filter(({ deleteData }) => deleteData ?? request.query.deleteData === 'true'))
    const known = await readStanding(db, doomed)
    for (const did of known.keys()) await writer.amend(did, dropRecords)
    return { untracked: didsOf(repos).length, purged: known.size }
  })
}

function didsOf(repos: { did: string }[]): string[] {
  return [...new Set(repos.map(({ did }) => did))]
}

/** A JSON array, one object, or an object on each line. Nothing is done unless all of it can be read. */
function parseRepos(body: unknown): z.infer<typeof repo>[] {
  const text = bodyText(body)
  if (text.startsWith('[')) return parseJson(z.array(repo), text, 'the body')
  if (!/}\s*\n/.test(text)) return [parseJson(repo, text, 'the body')]
  return text
    .split('\n')
    .flatMap((line, index) => (line.trim() ? [parseJson(repo, line, `line ${index + 1}`)] : []))
}

import type { Database } from '@skyweir/db'
import { findAccounts, readSigner } from '@skyweir/identity'
import { labelsOn } from '@skyweir/labels'
import { formatDatetime, notFound, parseReference, XrpcError } from '@skyweir/protocol'
import { readCounts } from '@skyweir/query'
import { readRepoStatus } from '@skyweir/scope'
import { getRecords, listCollections, recordSubject } from '@skyweir/store'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { parsed } from '../errors.ts'

const asked = z.object({ q: z.string().trim().max(3000) })

export type Lookup = Awaited<ReturnType<typeof lookUp>>

export function lookupRoute(admin: FastifyInstance, db: Database): void {
  admin.get('/lookup', ({ query }) => lookUp(db, parsed(asked, query, 'the query').q))
}

/** All that is indexed of an account or a record, whether or not readers may see it. */
async function lookUp(db: Database, text: string) {
  const { actor: name, record: api } = parseReference(text) ?? {}
  if (!name)
    throw new XrpcError('InvalidRequest', 'Give a handle, a DID, an AT URI, or a link to a profile or a post')
  const [account] = await findAccounts(db, [name])
  if (!account) throw notFound(`Nothing of ${name} is indexed`)
  const { id, did, handle, active, status } = account
  const [[repo], signer, collections, [record]] = await Promise.all([
    readRepoStatus(db, [did]),
    readSigner(db, did),
    listCollections(db, account),
    getRecords(db, [{ did, ...(api ?? { collection: 'app.bsky.actor.profile', rkey: 'self' }) }]),
  ])
  if (api && !record)
    throw notFound(`${handle ?? did} is indexed, but not its record ${api.collection}/${api.rkey}`)
  const subject = api && record ? record.uri : did
  return {
    account: { did, handle, active, status, pds: signer?.pds ?? null, repo, collections },
    subject,
    counts: await readCounts(db, id, recordSubject(subject)?.key ?? ''),
    ...(await labelsOn(db, subject)),
    record: record && {
      uri: record.uri,
      cid: record.cid,
      indexedAt: formatDatetime(record.indexedAt),
      invalid: record.invalid,
      value: record.value,
    },
  }
}

// `@skyweir/fetch/lexicons`: fetches lexicons from the repos that publish them.

import type { Ingest } from '@skyweir/indexer'
import { BadLexicon, type LexiconFile, parseLexicon, referencesOf } from '@skyweir/lexicons'
import { isNsid } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { fetchRecord } from './record.ts'

const SCHEMAS = 'com.atproto.lexicon.schema'
const MAX_FETCHED = 100
const PATIENCE_MS = 10_000

/**
 * Fetches a lexicon from its authority, along with the lexicons that it refers to and that are not known yet.
 */
export async function fetchLexicons(ingest: Ingest, nsid: string): Promise<LexiconFile[]> {
  if (!isNsid(nsid)) throw new BadLexicon(nsid, [], 'it is not an NSID')
  await ingest.registry.refresh()
  const { catalog } = ingest.registry
  if (catalog.isBuiltIn(nsid)) throw new BadLexicon(nsid, [], 'it is built in')
  const files: LexiconFile[] = []
  const wanted = new Set([nsid])
  for (const id of wanted) {
    if (files.length === MAX_FETCHED)
      throw new BadLexicon(nsid, [], `it refers to more than ${MAX_FETCHED} other lexicons`)
    const file = await fetchOne(ingest, id).catch((error) => {
      throw new BadLexicon(id, [], `it cannot be fetched: ${describeError(error)}`)
    })
    const document = parseLexicon(file)
    if (document.id !== id)
      throw new BadLexicon(file.name, ['id'], `it must be ${id}, as the record's key is`)
    files.push(file)
    for (const { ref } of referencesOf(document)) {
      const [other = ''] = ref.split('#')
      if (!catalog.isBuiltIn(other) && !catalog.def(ref)) wanted.add(other)
    }
  }
  return files
}

async function fetchOne(ingest: Ingest, nsid: string): Promise<LexiconFile> {
  const did = await ingest.resolver.resolveAuthority(nsid)
  const { pds } = await ingest.directory.refresh(did, Date.now())
  if (!pds) throw new Error(`${did} has no PDS`)
  const { content } = await fetchRecord(
    ingest,
    pds,
    { did, collection: SCHEMAS, rkey: nsid },
    { patienceMs: PATIENCE_MS },
  )
  if (!content) throw new Error(`${did} does not publish it`)
  return { name: `at://${did}/${SCHEMAS}/${nsid}`, json: content.value }
}

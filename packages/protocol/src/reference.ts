import { isValidHandle } from '@atproto/syntax'
import { isDid, parseRecordPath, type RecordPath } from './uri.ts'

const LINK = /^(?:https?:\/\/)?[^/\s]+\/profile\/([^/?#]+)(?:\/(post|lists|feed)\/([^/?#]+))?/i
const NAMED = /^(?:at:\/\/)?([^/]+)(?:\/(.+?))?\/?$/
const LINKED: Record<string, string> = {
  post: 'app.bsky.feed.post',
  lists: 'app.bsky.graph.list',
  feed: 'app.bsky.feed.generator',
}

export interface Reference {
  /** A DID, or a handle in lower case. */
  actor: string
  record?: RecordPath
}

/** A DID, a handle, an AT URI or a bsky.app link, with whatever copying and pasting has put around it. */
export function parseReference(text: string): Reference | undefined {
  const word = text.replace(/\p{Cf}/gu, '').replace(/^[\s"'<]+|(?<![\s"'>,;])[\s"'>,;]+$/g, '')
  const [, linked, page = '', rkey] = LINK.exec(word) ?? []
  const [, given = '', path] = linked
    ? [word, linked, rkey && `${LINKED[page.toLowerCase()]}/${rkey}`]
    : (NAMED.exec(word) ?? [])
  const name = given.replace(/^@/, '')
  const actor = /^did(:|%3A)/i.test(name) ? name.replace(/^did%3A(\w+)%3A/i, 'did:$1:') : name.toLowerCase()
  if (!isDid(actor) && !isValidHandle(actor)) return undefined
  if (path === undefined) return { actor }
  const record = parseRecordPath(path)
  return record && { actor, record }
}

// Which columns of a table hold the accounts, going by their headings.
import { isDid } from '@skyweir/protocol'
import type { Row } from './rows.ts'

/** What a heading may call an account, the most exact first. */
const NOUNS = [/^did$/, /^handle$/, /^(account|actor|user|username|profile|list|member)$/, /^(url|uri|link)$/]
const [DID, HANDLE, ACCOUNT] = [0, 1, 2]
const OURS = /^(bluesky|bsky|atproto)$/
const FILLER = /^(at|protocol|the|their|your|or|and|on|what|is|id|name|s|optional|required)$/
const NOT_ACCOUNTS =
  /^(website|web|site|homepage|blog|e?mail|bio|description|note|comment|avatar|pd|twitter|x|mastodon|instagram|thread|tiktok|github|linkedin|facebook|youtube)$/

/** How likely a column is to be the one that is meant. Lower is likelier. */
const TIERS = { did: 0, bluesky: 1, handle: 2, account: 3, qualified: 4, link: 5 }

export interface Column {
  index: number
  heading: string
  tier: number
  /** The index in `NOUNS` of what the heading calls an account. */
  noun: number
  /** The other words, which say whose account it is: "author" in "Author's handle". */
  whose: string
}

/**
 * A heading's words, in lower case and singular. `authorDid` and `author_dids` both give "author" and "did".
 */
function wordsOf(heading: string): string[] {
  const spaced = heading.replace(/blue ?sky/gi, 'bluesky').replace(/([a-z])([A-Z])/g, '$1 $2')
  return (spaced.toLowerCase().match(/\p{L}+/gu) ?? [])
    .filter((word) => !FILLER.test(word))
    .map((word) => word.replace(/s$/, ''))
}

/**
 * True for a column of websites, e-mail addresses, notes or other networks. Its cells may look like handles,
 * but are not read.
 */
export function isOtherColumn(heading: string): boolean {
  const words = wordsOf(heading)
  return words.some((word) => NOT_ACCOUNTS.test(word)) && !words.some((word) => OURS.test(word))
}

/** The columns whose headings say that they hold accounts, the likeliest first. */
export function accountColumns(headings: string[]): Column[] {
  return headings
    .flatMap((heading, index) => (isOtherColumn(heading) ? [] : (columnOf(heading, index) ?? [])))
    .sort((a, b) => a.tier - b.tier || a.noun - b.noun)
}

function columnOf(heading: string, index: number): Column | undefined {
  const words = wordsOf(heading)
  const found = NOUNS.findIndex((noun) => words.some((word) => noun.test(word)))
  const noun = found < 0 ? NOUNS.length : found
  const whose = words.filter((word) => !OURS.test(word) && !NOUNS.some((noun) => noun.test(word))).join(' ')
  const column = (tier: number) => ({ index, heading, tier, noun, whose })
  const isOurs = words.some((word) => OURS.test(word))
  if (found < 0) return isOurs && !whose ? column(TIERS.bluesky) : undefined
  if (whose) return noun <= ACCOUNT || isOurs ? column(isOurs ? TIERS.account : TIERS.qualified) : undefined
  if (noun === DID) return column(TIERS.did)
  if (isOurs) return column(TIERS.bluesky)
  return column(noun === HANDLE ? TIERS.handle : noun === ACCOUNT ? TIERS.account : TIERS.link)
}

/** True for "Handle", "DID" or "Bluesky account". False for "User" or "Bluesky", which a cell of data might hold. */
export function isUnmistakable({ tier, noun, heading }: Column): boolean {
  return (tier <= TIERS.handle && noun < NOUNS.length) || /^accounts?$/i.test(heading)
}

/**
 * Chooses which of the columns that hold accounts to read. Each row then uses the first that it has filled
 * in. Throws if two columns are equally likely and may name different people.
 */
export function chooseColumns(columns: Column[], rows: Row[]): Column[] {
  const [best, ...others] = columns
  if (!best) return []
  // A DID and a handle cannot be compared without a lookup. In one row they usually name the same account.
  const disagrees = ({ index }: Column) =>
    rows.some(({ accounts }) => {
      const [ours, theirs] = [accounts[best.index]?.[0]?.actor, accounts[index]?.[0]?.actor]
      return ours && theirs && ours !== theirs && isDid(ours) === isDid(theirs)
    })
  const rival = others.find(
    (other) =>
      other.tier === best.tier &&
      (other.whose !== best.whose || (other.noun === best.noun && disagrees(other))),
  )
  if (rival)
    throw new Error(
      `the columns "${best.heading}" and "${rival.heading}" both hold accounts. Head the one to use "Bluesky handle", and rename or remove the other`,
    )
  const isSamePerson = ({ tier, whose }: Column) =>
    whose === best.whose && (tier <= TIERS.handle || tier === best.tier)
  return columns.filter(isSamePerson)
}

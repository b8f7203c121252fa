import type { Database } from '@skyweir/db'
import { findAccounts } from '@skyweir/identity'
import { isDid, parseDatetime } from '@skyweir/protocol'
import type { Viewer } from '../reading.ts'
import type { Records } from '../records.ts'
import { postTerms, postTexts, TERM } from './post-terms.ts'
import { words } from './words.ts'

const MAX_QUERY_LENGTH = 1000
const MAX_CONDITIONS = 100

/** The query cannot be searched for. Its message names the part at fault. */
export class BadQuery extends Error {}

type Field = Exclude<keyof typeof TERM, 'has'>

/** `to:` is how Bluesky's own search spells a mention. */
const OPERATORS = new Map<string, Field>([
  ['from', 'author'],
  ['author', 'author'],
  ['mentions', 'mention'],
  ['to', 'mention'],
  ['lang', 'language'],
  ['domain', 'domain'],
])

/** A post search: what a post must and must not have. Call `resolve` last, to turn handles into DIDs. */
export class PostQuery {
  /** Each phrase is a list of words that must be adjacent and in order. */
  readonly phrases: string[][] = []
  readonly unwantedPhrases: string[][] = []
  /** A post needs one term of each group. */
  readonly groups: string[][] = []
  readonly unwanted: string[] = []
  since = Number.MIN_SAFE_INTEGER
  until = Number.MAX_SAFE_INTEGER
  /** Limits the search to authors whom this viewer follows. */
  followedBy: Viewer | undefined
  private readonly fields: { field: Field; values: string[]; isWanted: boolean }[] = []

  constructor(name: string, text: string) {
    if (text.length > MAX_QUERY_LENGTH)
      throw new BadQuery(`${name} is longer than ${MAX_QUERY_LENGTH} characters`)
    for (const [, minus, quoted, plain = ''] of text.matchAll(/(-?)(?:["“]([^"”]*)["”]?|(\S+))/g)) {
      if (quoted !== undefined || !this.readOperator(plain, !minus)) {
        const phrase = words(quoted ?? plain)
        if (phrase.length > 0) (minus ? this.unwantedPhrases : this.phrases).push(phrase)
      }
    }
  }

  /** A post must match at least one of the values, or with `isWanted` false, none of them. */
  require(field: Field, values: string[] | string | undefined, isWanted = true): void {
    if (values?.length) this.fields.push({ field, values: [values].flat(), isWanted })
  }

  has(what: Parameters<typeof TERM.has>[0], isWanted: boolean): void {
    if (isWanted) this.groups.push([TERM.has(what)])
    else this.unwanted.push(TERM.has(what))
  }

  limitTime(name: 'since' | 'until', text: string | undefined): void {
    if (!text) return
    const time = parseDatetime(text) ?? parseDatetime(`${text}T00:00Z`)
    if (time === undefined) throw new BadQuery(`${name} must be a datetime, or a date such as 2026-01-31`)
    this[name] = name === 'since' ? Math.max(this.since, time) : Math.min(this.until, time)
  }

  async resolve(db: Database, viewer: Viewer | undefined): Promise<void> {
    if (this.fields.flatMap(({ values }) => values).length > MAX_CONDITIONS) {
      throw new BadQuery(`a search may have at most ${MAX_CONDITIONS} filters`)
    }
    const namesAccounts = (field: Field) => field === 'author' || field === 'mention'
    const handles: string[] = this.fields.flatMap(({ field, values }) =>
      namesAccounts(field) ? values.filter((name) => !isDid(name)) : [],
    )
    const accounts = await findAccounts(db, handles)
    const didOf = (name: string) => (name === 'me' ? viewer : accounts[handles.indexOf(name)])?.did ?? name
    for (const { field, values, isWanted } of this.fields.splice(0)) {
      const terms = (namesAccounts(field) ? values.map(didOf) : values).map((value) => TERM[field](value))
      if (isWanted) this.groups.push(terms)
      else this.unwanted.push(...terms)
    }
  }

  get isEmpty(): boolean {
    const { phrases, unwantedPhrases, groups, unwanted, fields, since, until, followedBy } = this
    const hasTime = since > Number.MIN_SAFE_INTEGER || until < Number.MAX_SAFE_INTEGER
    return (
      [phrases, unwantedPhrases, groups, unwanted, fields].every(({ length }) => length === 0) &&
      !hasTime &&
      !followedBy
    )
  }

  /** The exact test of a post that the index found. The index has only hashes of terms, and no word order. */
  matches(did: string, record: Records['post']): boolean {
    const terms = new Set(postTerms(did, record))
    const texts = postTexts(record).map((text) => ` ${words(text).join(' ')} `)
    const hasPhrase = (phrase: string[]) => texts.some((text) => text.includes(` ${phrase.join(' ')} `))
    return (
      this.phrases.every(hasPhrase) &&
      !this.unwantedPhrases.some(hasPhrase) &&
      this.groups.every((group) => group.some((term) => terms.has(term)))
    )
  }

  private readOperator(text: string, isWanted: boolean): boolean {
    const [, name = '', value = ''] = /^([a-z]+):(.+)$/.exec(text) ?? []
    const field = OPERATORS.get(name)
    if (field) this.require(field, value.replace(/^@/, ''), isWanted)
    else if (name === 'since' || name === 'until') this.limitTime(name, value)
    else if (name === 'did') this.require('author', text, isWanted)
    else if (name === 'http' || name === 'https' || /^[a-z][a-z0-9+.-]*:\/\/./i.test(text))
      this.require('url', text, isWanted)
    // The keycap emoji begins with a # too.
    else if (/^[#＃](?!\uFE0F|\u20E3)./.test(text)) this.require('hashtag', text, isWanted)
    else if (/^@.+\../.test(text)) this.require('mention', text.slice(1), isWanted)
    else return false
    return true
  }
}

// The operator's age rules, which clients fetch and apply.
import { readFile } from 'node:fs/promises'
import type { AppBskyAgeassuranceDefs } from '@atproto/api'
import { Catalog, type Field } from '@skyweir/lexicons'
import { isMap } from '@skyweir/protocol'
import { decodeText, describeError, OperatorError } from '@skyweir/runtime'

export type AgeRules = AppBskyAgeassuranceDefs.Config

const DEFS = 'app.bsky.ageassurance.defs'
const DEFAULT_RULE = `${DEFS}#configRegionRuleDefault`

/** With no path there are no regions. Throws an `OperatorError` that names the file, the field and the fault. */
export async function readAgeRules(path: string | undefined): Promise<AgeRules> {
  if (!path) return { regions: [] }
  try {
    const rules = parseJson(decodeText(await readFile(path)))
    const catalog = new Catalog()
    assertKnown(catalog, rules, { type: 'ref', ref: `${DEFS}#config` }, [])
    catalog.assertOutput('app.bsky.ageassurance.getConfig', rules)
    ;(rules as AgeRules).regions.forEach(assertUsable)
    return rules as AgeRules
  } catch (error) {
    // The validator's messages call the root value "Output".
    const cause = describeError(error)
      .replace(/^Output\//, '')
      .replace(/^Output /, 'it ')
    throw new OperatorError(`AGE_ASSURANCE_FILE, ${path}: ${cause}`, 2)
  }
}

/** Whether any region covers a place. One with no `regionCode` covers its whole country. */
export function hasAgeRules(
  { regions }: AgeRules,
  place: { countryCode: string; regionCode?: string },
): boolean {
  return regions.some(
    ({ countryCode, regionCode }) =>
      countryCode === place.countryCode.toUpperCase() &&
      (regionCode === undefined || regionCode === place.regionCode?.toUpperCase()),
  )
}

function parseJson(text: string): unknown {
  const fault = syntaxFault(text)
  if (!fault) return JSON.parse(text)
  // JSON.parse gives a line number for every fault but an unexpected token. To find that token's line, parse
  // more and more lines until the same error appears.
  const stray = /^Unexpected token '.+?'/su.exec(fault)?.[0]
  if (!stray) throw new Error(`it is not JSON: ${fault}`)
  const lines = text.split('\n')
  const index = lines.findIndex((_, last) =>
    syntaxFault(`${lines.slice(0, last + 1).join('\n')}\n`)?.startsWith(stray),
  )
  throw new Error(
    `it is not JSON: ${stray.replace('\n', '\\n')} on line ${index < 0 ? lines.length : index + 1}`,
  )
}

function syntaxFault(text: string): string | undefined {
  try {
    JSON.parse(text)
    return undefined
  } catch (error) {
    return describeError(error)
  }
}

/**
 * Refuses unknown fields, values and union members, which lexicon validation allows. In this file they are
 * typos: clients would silently ignore them, and the rule would not apply.
 */
function assertKnown(catalog: Catalog, value: unknown, given: Field, path: (string | number)[]): void {
  const field = catalog.concrete(given)
  const place = path.join('/')
  if (field?.type === 'string' && field.knownValues && !field.knownValues.includes(value as string))
    throw new Error(`${place} is ${JSON.stringify(value)}: expected one of ${field.knownValues.join(', ')}`)
  if (field?.type === 'array' && Array.isArray(value))
    for (const [index, item] of value.entries()) assertKnown(catalog, item, field.items, [...path, index])
  if (!isMap(value)) return
  if (field?.type === 'union') {
    const ref = field.refs.find((ref) => ref === value.$type)
    if (!ref) throw new Error(`${place}/$type must be one of ${field.refs.join(', ')}`)
    assertKnown(catalog, value, { type: 'ref', ref }, path)
  }
  if (field?.type !== 'object') return
  const properties = new Map(Object.entries(field.properties ?? {}))
  for (const [name, part] of Object.entries(value)) {
    const known = properties.get(name)
    if (known) assertKnown(catalog, part, known, [...path, name])
    else if (!name.startsWith('$'))
      throw new Error(
        `${[...path, name].join('/')} is not a field: expected ${[...properties.keys()].join(', ')}`,
      )
  }
}

/** Checks what the lexicon requires only in its descriptions. Clients compare the codes case-sensitively. */
function assertUsable({ countryCode, regionCode, rules }: AgeRules['regions'][number], index: number): void {
  const place = `regions/${index}`
  if (!/^[A-Z]{2}$/.test(countryCode))
    throw new Error(`${place}/countryCode is "${countryCode}": expected two capital letters, such as "GB"`)
  if (regionCode !== undefined && !/^[A-Z\d]{1,3}$/.test(regionCode))
    throw new Error(
      `${place}/regionCode is "${regionCode}": expected a code in capitals without its country, such as "MS"`,
    )
  if (rules.at(-1)?.$type !== DEFAULT_RULE)
    throw new Error(`${place}/rules must end with a rule of the type ${DEFAULT_RULE}`)
}

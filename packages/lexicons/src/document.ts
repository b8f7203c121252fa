// Parses and checks lexicon documents.
// Not @atproto/lex-document or @atproto/lexicon: both refuse inline objects, which the interop lexicons use.
import { assertNesting, isMap, isNsid } from '@skyweir/protocol'
import { arrayOf, describeError, recordOf } from '@skyweir/runtime'
import { z } from 'zod'

type Bounds = { minLength?: number; maxLength?: number }

export type ObjectDef = {
  type: 'object'
  properties?: Record<string, Field>
  required?: string[]
  nullable?: string[]
}

export type Field = { description?: string } & (
  | { type: 'boolean' | 'integer' | 'cid-link' | 'unknown' }
  | ({ type: 'string'; format?: string; const?: string; knownValues?: string[] } & Bounds)
  | ({ type: 'bytes' } & Bounds)
  | { type: 'blob'; accept?: string[]; maxSize?: number }
  | ({ type: 'array'; items: Field } & Bounds)
  | ObjectDef
  | { type: 'ref'; ref: string }
  | { type: 'union'; refs: string[]; closed?: boolean }
)

export type RecordDef = { type: 'record'; key?: string; record: ObjectDef; description?: string }
export type Def =
  Field | RecordDef | { type: 'token' | 'query' | 'procedure' | 'subscription' | 'permission-set' }

export interface Lexicon {
  lexicon: 1
  id: string
  defs: Record<string, Def>
}

/** JSON that is meant to be a lexicon, and where it came from. */
export interface LexiconFile {
  name: string
  json: unknown
}

export class BadLexicon extends Error {
  readonly file: string
  readonly path: string
  readonly reason: string

  constructor(file: string, path: readonly PropertyKey[], reason: string) {
    super(`${file}${path.length > 0 ? `, at ${path.join('.')}` : ''}: ${reason}`)
    this.file = file
    this.path = path.join('.')
    this.reason = reason
  }
}

const FORMATS = [
  'at-identifier',
  'at-uri',
  'cid',
  'datetime',
  'did',
  'handle',
  'nsid',
  'tid',
  'record-key',
  'uri',
  'language',
] as const
const PRIMARY = ['record', 'query', 'procedure', 'subscription', 'permission-set']

const count = z.int().min(0).optional()
const bounds = { minLength: count, maxLength: count }
const names = arrayOf(z.string()).optional()
const name = z
  .string()
  .regex(/^[^\p{Cc}\p{Cs}]{1,200}$/u, 'a name must be 1 to 200 characters, with no control codes')
const reference = z.string().refine((ref) => {
  const [id, def = 'main', ...rest] = ref.split('#')
  return (id === '' ? ref !== '' : isNsid(id)) && def !== '' && rest.length === 0
}, 'expected "nsid", "nsid#name" or "#name"')

function kind<const T extends string, Shape extends z.ZodRawShape>(type: T, shape = {} as Shape) {
  return z.looseObject({ type: z.literal(type), description: z.string().optional(), ...shape })
}

function oneOf(
  ...kinds: [z.ZodObject<{ type: z.ZodLiteral<string> }>, ...z.ZodObject<{ type: z.ZodLiteral<string> }>[]]
) {
  const error = `expected a "type" of ${kinds.map(({ shape }) => shape.type.value).join(', ')}`
  return z.discriminatedUnion('type', kinds, { error })
}

const field: z.ZodType = z.lazy(() => oneOf(...concrete, kind('unknown'), ref, union))
const ref = kind('ref', { ref: reference })
const union = kind('union', { refs: arrayOf(reference), closed: z.boolean().optional() })
const members = { properties: recordOf(name, field).optional(), required: names, nullable: names }
const object = kind('object', members)
const concrete = [
  kind('boolean', { default: z.boolean().optional(), const: z.boolean().optional() }),
  kind('integer', {
    minimum: z.int().optional(),
    maximum: z.int().optional(),
    enum: arrayOf(z.int()).optional(),
    default: z.int().optional(),
    const: z.int().optional(),
  }),
  kind('string', {
    format: z.enum(FORMATS).optional(),
    ...bounds,
    minGraphemes: count,
    maxGraphemes: count,
    knownValues: names,
    enum: names,
    default: z.string().optional(),
    const: z.string().optional(),
  }),
  kind('bytes', bounds),
  kind('cid-link'),
  kind('blob', { accept: names, maxSize: count }),
  kind('array', { items: field, ...bounds }),
  object,
] as const
const schema = oneOf(object, ref, union).optional()
const body = z.looseObject({ encoding: z.string(), schema }).optional()
const method = {
  parameters: kind('params', members).optional(),
  errors: arrayOf(z.looseObject({ name: z.string() })).optional(),
}

const document = z.looseObject({
  lexicon: z.literal(1, 'expected 1'),
  id: z.string().refine(isNsid, 'expected an NSID, such as com.example.thing'),
  defs: recordOf(
    name,
    oneOf(
      kind('record', {
        key: z
          .string()
          .regex(/^(tid|nsid|any|literal:.+)$/, 'expected tid, nsid, any or literal:KEY')
          .optional(),
        record: object,
      }),
      kind('query', { ...method, output: body }),
      kind('procedure', { ...method, input: body, output: body }),
      kind('subscription', { ...method, message: z.looseObject({ schema }).optional() }),
      kind('permission-set', { permissions: arrayOf(kind('permission', { resource: z.string() })) }),
      kind('token'),
      ...concrete,
    ),
  ),
})

/**
 * Checks a lexicon document, or throws a `BadLexicon`. The targets of its references are checked at
 * registration.
 */
export function parseLexicon({ name: file, json }: LexiconFile): Lexicon {
  try {
    assertNesting(json)
  } catch (error) {
    throw new BadLexicon(file, [], describeError(error))
  }
  const issue = document.safeParse(json).error?.issues[0]
  if (issue) throw new BadLexicon(file, issue.path, issue.message)
  const { $type: _published, ...lexicon } = json as Lexicon & { $type?: string }
  if (Object.keys(lexicon.defs).length === 0)
    throw new BadLexicon(file, ['defs'], 'a lexicon must define something')
  for (const [name, { type }] of Object.entries(lexicon.defs)) {
    if (name !== 'main' && PRIMARY.includes(type))
      throw new BadLexicon(file, ['defs', name], `a ${type} must be named "main"`)
  }
  for (const { node, path } of nodesOf(lexicon.defs, ['defs'])) {
    if (Object.hasOwn(node, '__proto__')) throw new BadLexicon(file, path, '"__proto__" cannot be a name')
    if (node.type !== 'object' || !Array.isArray(node.required)) continue
    const missing = node.required.find(
      (name) => !isMap(node.properties) || !Object.hasOwn(node.properties, name),
    )
    if (missing !== undefined)
      throw new BadLexicon(file, [...path, 'required'], `"${missing}" is not one of the properties`)
  }
  return lexicon
}

/** A reference in the one form that names a definition: "nsid" for a main one, and otherwise "nsid#name". */
export function fullRef(ref: string, from: string): string {
  return ref
    .replace(/^lex:/, '')
    .replace(/^#/, `${from}#`)
    .replace(/#main$/, '')
}

export function* referencesOf({
  id,
  defs,
}: Lexicon): Generator<{ ref: string; path: string[]; inUnion: boolean }> {
  for (const { node, path } of nodesOf(defs, ['defs'])) {
    if (node.type === 'ref' && typeof node.ref === 'string')
      yield { ref: fullRef(node.ref, id), path: [...path, 'ref'], inUnion: false }
    if (node.type !== 'union' || !Array.isArray(node.refs)) continue
    for (const [index, ref] of node.refs.entries())
      yield { ref: fullRef(String(ref), id), path: [...path, 'refs', String(index)], inUnion: true }
  }
}

export function* nodesOf(
  value: unknown,
  path: string[],
): Generator<{ node: Record<string, unknown>; path: string[] }> {
  if (!isMap(value)) return
  yield { node: value, path }
  for (const [key, child] of Object.entries(value)) yield* nodesOf(child, [...path, key])
}

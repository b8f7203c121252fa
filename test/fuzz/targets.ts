/**
 * `prepare` returns a function that makes one input and parses it. That may throw only one of the `refusals`, by the
 * name of its class. `share` is for a slow target, of the cases that are asked for.
 */
const from = (file, name) => async (seed) => (await import(`./${file}.ts`))[name](seed)

export const TARGETS = {
  frames: { prepare: from('repos', 'frames'), refusals: ['Refusal'] },
  forgeries: { prepare: from('repos', 'forgeries'), refusals: ['Refusal'], share: 0.5 },
  trees: { prepare: from('repos', 'trees'), refusals: ['Refusal'], share: 0.5 },
  records: { prepare: from('repos', 'records'), refusals: ['Refusal'] },
  labels: { prepare: from('repos', 'labels'), refusals: ['Refusal'] },
  headers: { prepare: from('requests', 'headers') },
  cursors: { prepare: from('requests', 'cursors'), refusals: ['XrpcError', 'BadRequest'] },
  tokens: { prepare: from('requests', 'tokens'), refusals: ['BadToken'] },
  documents: { prepare: from('requests', 'documents') },
  lexicons: { prepare: from('lexicons', 'uploads'), refusals: ['BadLexicon'], share: 0.1 },
}

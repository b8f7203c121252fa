// Reading lexicon files, and validating records and XRPC calls against them.
//
// - Nothing here uses the database or the network. The `registry` package stores what is registered.
// - A `Catalog` never changes, and a registered lexicon cannot replace a built-in one.
// - A bad lexicon is refused with a `BadLexicon` that names the file, and the path in it where there is one.
export { Catalog, type Query, ValidationError } from './catalog.ts'
export { readDatetime } from './datetime.ts'
export {
  BadLexicon,
  type Field,
  fullRef,
  type Lexicon,
  type LexiconFile,
  type ObjectDef,
  parseLexicon,
  type RecordDef,
  referencesOf,
} from './document.ts'
export { listLexiconFiles, readLexiconsAt, unpackLexicons } from './files.ts'

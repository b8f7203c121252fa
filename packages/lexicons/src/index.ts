export * from './catalog.ts'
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
export * from './files.ts'

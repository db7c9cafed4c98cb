import { yamlCases } from "@millrace/testing/yaml-cases";

/** The black-box cases, each with the names of its flow files. */
export const cases = yamlCases().map((each) => ({
  ...each,
  flows: Object.keys(each.sections).filter(
    (file) => /\.ya?ml$/.test(file) && !/^(want|match)\/|^home\/(base|config)\./.test(file),
  ),
}));

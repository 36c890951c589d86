"""The statements that are known and not run, with what each would change. All others count as unknown.

A command belongs here only if its outputs are certain. Besides what its row says, each makes what its options name, as
`generate()` and `saving()` do.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial, reduce
from operator import or_
from pathlib import PureWindowsPath

from moransi_cli.commands.spregress.results import SpregressResult
from moransi_cli.errors import NotSupported, UsageError
from moransi_cli.results import GroupResult
from moransi_cli.stata.command_syntax import REGHDFE_RESIDUALS
from moransi_cli.stata.macros import list_words
from moransi_cli.stata.new_names import new_names
from moransi_cli.stata.parser import MaskedText, ParsedStatement, Syntax, abbreviations, masked, split_options
from moransi_cli.stata.statement import Statement
from moransi_cli.stata.statement_effects import NO_CHANGES, STAND_IN, Changes, overwritten, with_extension
from moransi_cli.stata.statements import named_outputs


class Names(Enum):
    """What a command's arguments name."""

    NO_OUTPUT = auto()
    NEW_VARIABLE = auto()
    """The first, after any storage type."""
    MATRIX = auto()
    """The first."""
    MATRICES = auto()
    LOCALS = auto()
    """All before a colon."""
    LABEL_SETS = auto()
    """All."""
    FILES = auto()
    """All, or the one after `using`."""
    USING_FILE = auto()
    COPY = auto()
    """The source, and then the file."""
    FOLDER = auto()


@dataclass(frozen=True)
class Known:
    commands: str
    """Capitals mark the shortest abbreviation, and a dash joins the two words of a name."""
    changes: Changes = NO_CHANGES
    arguments: Names = Names.NO_OUTPUT
    extension: str = ".dta"
    """That of a file which it names without one."""
    with_option: Mapping[str, Changes] = field(default_factory=dict)
    """What else it changes under these options."""
    only_looks: bool = False
    takes_statement: bool = False
    """With a colon it is a prefix. In a form that the parser does not know, it may run anything."""
    is_prefix: bool = False
    """The statement after its colon is skipped with it, and declares its own outputs."""
    generates_several: bool = False
    """The name in `generate()` may be only the start of the new variables' names."""
    own_rule: Callable[[str, named_outputs.TypedOptions], Changes] | None = None
    """Finds its outputs in its arguments and options, if it names them in a way of its own."""
    result_class: type[GroupResult] | None = None
    """Marks a spatial model, which is reported with an empty result."""


_R = Changes(r=True)
_MODEL = Changes(r=True, e=True)
_PANEL_MODEL = replace(_MODEL, panel_order=True)
_DATASET = Changes(dataset=True, r=True)
_PLAIN_MATRIX = Changes(matrix_family="spatwmat")
_SPLAGVAR_LAGS = ("wy*_*", "wx*_*", "w2x*_*", "w3x*_*")

KNOWN = (
    # Setting up and looking
    Known(
        "VERSion SEt LAbel FORMat NOTEs compress ssc net adopath sysdir cls more pause sleep beep Help "
        "which findit search about pwd dir ls type List BRowse MAcro-List MAcro-DIr RETurn-List ERETurn-List "
        "CRETurn-List SCAlar-List SCAlar-DIr MATrix-List MATrix-Dir MATrix-drop matlist PRogram-drop PRogram-Dir "
        "PRogram-List discard spmatrix-note "
        "Query mata-clear mata-set mata-drop mata-Describe mata-mlib",
        only_looks=True,
    ),
    Known("LAbel-List LAbel-DIr timer memory spmatrix-dir", _R, only_looks=True),
    Known("LAbel-copy", arguments=Names.LABEL_SETS, only_looks=True),
    Known("numlabel", Changes(label_sets=["*"]), only_looks=True),
    Known("LAbel-LANGuage", own_rule=named_outputs.label_language, only_looks=True),
    Known("char", own_rule=named_outputs.char, only_looks=True),
    Known("sjlog", own_rule=named_outputs.sjlog, only_looks=True),
    Known("LAbel-save", arguments=Names.USING_FILE, extension=".do", only_looks=True),
    Known("log cmdlog", arguments=Names.USING_FILE, extension=".smcl", only_looks=True),
    Known(
        "codebook INSPect tabstat CORrelate pwcorr pwcorr_a XTDEScribe xtsum xttab xttrans tab2 tabi ds lookfor mdesc "
        "distinct unique fre centile ameans ci spearman ktau fsum univar duplicates-Report "
        "duplicates-List duplicates-Examples duplicates-tag labelbook spmatrix-SUmmarize spmat-SUmmarize spdistance",
        _R,
        only_looks=True,
    ),
    Known("tab1 misstable-SUMmarize", _R, only_looks=True, generates_several=True),
    Known("Describe table", _R, with_option={"replace": _DATASET}, only_looks=True),
    Known("RETurn SRETurn", _R),
    Known("isid", with_option=dict.fromkeys(abbreviations("Sort"), Changes(row_order=True))),
    # Plots. An example in Stata's manual has gmap for grmap.
    Known(
        "GRaph TWoway SCatter line HISTogram kdensity spmap grmap geoplot maptile tsline xtline qnorm pnorm qqplot "
        "quantile symplot dotplot spikeplot lowess lpoly sunflower rvfplot rvpplot avplot avplots cprplot acprplot "
        "lvr2plot marginsplot coefplot heatplot catplot cibar vioplot grc1leg grstyle colorpalette "
        "gmap tmap screeplot loadingplot scoreplot ac xcorr spmat-graph",
        _R,
        extension=".gph",
        only_looks=True,
    ),
    # Estimation
    Known(
        "logit logistic probit ologit oprobit mlogit mprobit clogit cloglog hetprobit biprobit poisson nbreg gnbreg "
        "zip zinb tpoisson glm binreg fracreg betareg tobit intreg truncreg churdle heckman heckprobit ivregress "
        "ivreg ivreg2 ivprobit ivtobit ivpoisson qreg iqreg sqreg bsqreg rreg cnsreg eivreg nl nlsur gmm "
        "sureg reg3 mvreg newey prais arima arch var svar vec anova manova mixed melogit meprobit mepoisson menbreg "
        "meglm sem gsem pca factor mean proportion ratio total frontier stcox streg etregress didregress "
        "xtdidregress ppml acreg lasso elasticnet hetregress rdrobust threshold xtreg xtregar "
        "xtgls xtpcse xtgee xtlogit xtprobit xtologit xtoprobit xtpoisson xtnbreg xttobit xtivreg xthtaylor xtmixed "
        "xtfrontier xtrc estpost ERETurn ESTimates-use",
        _MODEL,
    ),
    Known("spivregress spreg spivreg", _MODEL, result_class=SpregressResult),
    Known("spxtivdfreg", _PANEL_MODEL, result_class=SpregressResult),
    # These write variables of their own choosing, over those that they made the last time.
    Known("ivreghdfe", _MODEL, with_option=dict.fromkeys(abbreviations("RESiduals"), overwritten(REGHDFE_RESIDUALS))),
    Known("ppmlhdfe", _MODEL, with_option={"d": overwritten("_ppmlhdfe_d")}),
    Known("npregress", _MODEL | overwritten("_Mean_*", "_d_Mean_*", "_unident_sample")),
    Known("xthreg", _PANEL_MODEL | overwritten("_cat")),
    Known("xtpmg", _PANEL_MODEL | overwritten("__ec", "ECT")),
    Known(
        "splagvar",
        _MODEL | _PLAIN_MATRIX | Changes(new_variables=_SPLAGVAR_LAGS, matrices=["morstat"]),
        extension=".gph",
        with_option={"replace": overwritten(*_SPLAGVAR_LAGS), "qname": _DATASET},
    ),
    Known("teffects", _MODEL, generates_several=True),
    Known("bootstrap bs jackknife svy stepwise sw nestreg", _MODEL, with_option={"keep": _DATASET}, is_prefix=True),
    # It drops the dummy variables that it made the last time, and makes new ones.
    Known(
        "xi",
        _R | overwritten("_I*_*"),
        with_option=dict.fromkeys(abbreviations("Prefix"), _DATASET),
        is_prefix=True,
    ),
    Known("xtabond xtabond2 xtdpd xtdpdsys xtdpdgmm xtivreg2 xtscc xtmg xtlsdvc", _PANEL_MODEL),
    # Postestimation and tests
    Known(
        "estat lincom nlcom mfx contrast pwcompare linktest vif hettest "
        "imtest ovtest bgodfrey dwstat fitstat lroc lstat lfit collin xttest0 ttest ttesti sdtest robvar prtest bitest "
        "ranksum signrank signtest kwallis median oneway ksmirnov swilk sfrancia sktest jb mvtest "
        "wntestq vargranger varstable varlmar boottest "
        "ESTimates-Describe ESTimates-Replay ESTimates-title ESTimates-Query ESTimates-NOTEs",
        _R,
    ),
    Known("margins", _R, generates_several=True),
    Known("xttest1 xttest2 xttest3 xtserial xtcsd xtcd xtcd2 xtoverid", _PANEL_MODEL),
    # These fit a model on the way, which may take the place of the last one.
    Known(
        "suest rotate dfuller dfgls pperron kpss varsoc vecrank xtunitroot xtcointtest weakivtest pcorr corrgram pac "
        "binscatter impute",
        _MODEL,
    ),
    Known("estadd", _R, with_option=dict.fromkeys(abbreviations("Replace"), _MODEL | Changes(models=["*"]))),
    Known("predictnl spmat-lag", _R, Names.NEW_VARIABLE),
    Known("dfbeta", replace(_R, new_variables=["_dfbeta_*"])),
    # Tables and documents
    Known("collect", extension=".txt", takes_statement=True),
    Known("logout", extension=".txt", with_option={"clear": _DATASET}, takes_statement=True),
    Known(
        "estout outreg outreg2 outtable sum2docx reg2docx corr2docx t2docx tabout etable dtable "
        "putdocx putpdf asdoc mat2txt xml_tab",
        _R,
        Names.USING_FILE,
        ".txt",
    ),
    Known("putexcel"),
    Known("putexcel-set export-EXCel", arguments=Names.FILES, extension=".xls*"),
    Known("OUTSheet OUTFile export", arguments=Names.FILES, extension=".*"),
    Known("saveold", arguments=Names.FILES),
    Known("ESTimates-save", arguments=Names.FILES, extension=".ster"),
    Known("spmatrix-save spmat-save", arguments=Names.USING_FILE, extension=".*"),
    # Files
    Known("erase rm", arguments=Names.FILES, extension=""),
    Known("copy", arguments=Names.COPY, extension=""),
    Known("unzipfile", Changes(downloads=["*"], r=True)),
    Known("SHell xshell winexec", Changes(downloads=["*"]), Names.FILES, extension=""),
    Known("mkdir", arguments=Names.FOLDER),
    Known("zipfile rmdir translate"),
    # Matrices, macros and scalars
    Known("MATrix MATrix-DEFine MATrix-INput", _PLAIN_MATRIX, Names.MATRIX),
    Known("MATrix-ROWNames MATrix-COLNames MATrix-ROWEq MATrix-COLEq spmatrix-matafromsp spmat-getmatrix"),
    Known(
        "MATrix-ACcum MATrix-VECACcum MATrix-SYMeigen MATrix-EIGENValues MATrix-svd MATrix-REName MATrix-DISsimilarity "
        "MATrix-GLSAccum MATrix-OPACCUM",
        replace(_PLAIN_MATRIX, r=True),
        Names.MATRICES,
    ),
    Known("mkmat", _PLAIN_MATRIX, Names.MATRICES),
    Known(
        "spmatrix-use spmatrix-copy spmatrix-userdefined spmatrix-spfrommata spmat-use spmat-copy spmat-putmatrix "
        "spmat-permute spmat-tobanded",
        arguments=Names.MATRICES,
    ),
    Known("spmat-EIGenvalues spmat-note"),
    Known("spwmatrix", _PLAIN_MATRIX | _R, own_rule=named_outputs.spwmatrix),
    # Later Mata code can change the data through a view.
    Known("putmata", _R, with_option={"view": _DATASET}),
    Known("unab gettoken c_local", arguments=Names.LOCALS),
    Known("tokenize MAcro-SHift", Changes(local_macros=["[0-9]*"])),
    Known("syntax marksample", Changes(local_macros=["*"])),
    # These change only the variables that they name.
    Known("clonevar xtile pctile", _R, Names.NEW_VARIABLE),
    Known("decode ipolate winsor", _R),
    Known("tostring", _R, own_rule=named_outputs.tostring),
    Known("recode", _R, own_rule=named_outputs.recode),
    Known("recast", own_rule=named_outputs.recast),
    Known("mvencode mvdecode", _R, own_rule=named_outputs.variables_in_place),
    Known("winsor2", _R, own_rule=named_outputs.winsor2),
    # These change the data. They are listed because they change nothing else, as an unknown command might.
    Known(
        "APpend joinby cross collapse contract reshape stack xpose expand fillin sample bsample gsort split "
        "tsfill tsappend separate svmat getmata duplicates webuse import INFile infix INPut MATrix-SCore",
        _DATASET,
    ),
)

_OTHER_SPATIAL_MODELS = (
    "spregcs spregxt spregsar spregsem spregsdm spregsac spregsarxt spregsemxt spregsdmxt spregsacxt spregdpd "
    "spregfext spregrext spautoreg spmstar spmstarxt spgmm spgmmxt gs2sls gs2slsxt gs3sls spmlreg"
)
"""Their outputs are not certain, so they count as unknown commands. But each is reported with an empty result."""

_VARIABLE_OPTION = re.compile(r"g|ge|gen\w*|pred|predict|res|resi\w*|mills|nshazard|hazard|osample|d|ec")
_MATRIX_OPTION = re.compile(r"mat(?:rix|cell|row|col)?")
_FILE_OPTION = re.compile(r"sav(?:e|i|in|ing)?|export|outfile")
_LOCAL_OPTION = re.compile(r"loc(?:al?)?")
_STORAGE_TYPES = ("byte", "int", "long", "float", "double")
_NAME = re.compile(r"[^\W\d][\w*]*")


def saved_fixed_effects(absorbed: str) -> Changes:
    """The variables that `absorb()` of `reghdfe` and its relatives makes, as in `absorb(effect=id)`."""
    names = [name + ending for name in re.findall(r"(\w+)\s*=", absorbed) for ending in ("", "Slope*")]
    return overwritten(*names, "__hdfe*") if re.search(r",.*\bsave", absorbed) else overwritten(*names)


def outputs_in_options(options: MaskedText, extension: str, generates_several: bool = False) -> Changes:
    """What options make, as far as Stata's commands agree on their names."""
    changes = NO_CHANGES
    for option, value in split_options(options):
        before_comma = (value or "").partition(",")[0]
        names = [name for name in _NAME.findall(" ".join(new_names(before_comma))) if name not in _STORAGE_TYPES]
        if STAND_IN in option:
            # The macro may hold any option.
            changes |= Changes(variables=f"{REGHDFE_RESIDUALS} __hdfe*")
        elif option == "post":
            changes |= Changes(e=True)
        elif option in abbreviations("Absorb"):
            changes |= saved_fixed_effects(value or "")
        elif _VARIABLE_OPTION.fullmatch(option):
            changes |= Changes(new_variables=[f"{name}*" for name in names] if generates_several else names)
        elif option in ("stub", "prefix"):
            changes |= Changes(new_variables=[f"{name}*" for name in names])
        elif _MATRIX_OPTION.fullmatch(option):
            changes |= Changes(matrices=names)
        elif _LOCAL_OPTION.fullmatch(option):
            changes |= Changes(local_macros=names)
        elif _FILE_OPTION.fullmatch(option) and before_comma.strip():
            changes |= Changes(files=[with_extension(before_comma.strip().strip('"'), extension)])
    if any(option == "replace" for option, _ in split_options(options)):
        changes |= overwritten(*changes.new_variables)
    return changes


def using_file(body: MaskedText) -> str | None:
    """The path after `using`."""
    if match := re.search(r"(?<!\S)using(?![^\s\0])", body.mask):
        return next(list_words(body.text[match.end() :]), None)
    return None


def _outputs_in_arguments(known: Known, body: MaskedText) -> Changes:
    names = _NAME.findall(body.text.partition("=")[0])
    words = list(list_words(body.text))
    using = using_file(body)
    match known.arguments:
        case Names.NEW_VARIABLE:
            return Changes(new_variables=[name for name in names if name not in _STORAGE_TYPES][:1])
        case Names.MATRIX:
            # A matrix takes the place of a scalar of its name.
            return Changes(matrices=names[:1], scalars=names[:1])
        case Names.MATRICES:
            return Changes(matrices=names)
        case Names.LOCALS:
            return Changes(local_macros=re.findall(r"\w+", body.text.partition(":")[0]))
        case Names.LABEL_SETS:
            return Changes(label_sets=names)
        case Names.USING_FILE | Names.FILES if using:
            return Changes(files=[with_extension(using, known.extension)])
        case Names.FILES:
            return Changes(files=[with_extension(word, known.extension) for word in words if word.strip()])
        case Names.COPY if len(words) == 2:
            return _copied(*words)
        case Names.FOLDER:
            return Changes(folders=words)
    return NO_CHANGES


def _copied(source: str, target: str) -> Changes:
    """The target may be a folder."""
    targets = [target, f"{target}/{PureWindowsPath(source).name}"]
    return Changes(downloads=targets) if "://" in source else Changes(files=targets, downloads=targets)


def _changes(known: Known, parsed: ParsedStatement) -> Changes:
    try:
        text = masked(parsed.arguments)
    except UsageError:
        if known.only_looks:
            # A note or a label may hold any text.
            return known.changes | (known.own_rule(parsed.arguments, {}) if known.own_rule else NO_CHANGES)
        raise
    if known.takes_statement and ":" in text.mask:
        raise NotSupported("This form of the prefix is not supported.")
    if known.is_prefix and ":" in text.mask:
        text = text[: text.mask.index(":")]
    body, options = text.split_at_comma()
    changes = known.changes | _outputs_in_arguments(known, body)
    for option, _ in split_options(options):
        changes |= known.with_option.get(option, NO_CHANGES)
        if STAND_IN in option:
            if known.own_rule and not known.only_looks:
                raise NotSupported("Its outputs depend on an option that is unavailable.")
            changes = reduce(or_, known.with_option.values(), changes)
    if known.own_rule:
        changes |= known.own_rule(body.text, dict(split_options(options)))
    # The full names of copies say more than the prefix among the options does.
    if not changes.copied_variables:
        changes |= outputs_in_options(options, known.extension, known.generates_several)
    return changes


STATEMENTS = (
    *(
        Statement(
            Syntax(command.replace("-", " "), free_text=True),
            None,
            changes=partial(_changes, known),
            result_class=known.result_class,
            only_looks=known.only_looks,
            is_prefix=known.is_prefix,
        )
        for known in KNOWN
        for command in known.commands.split()
    ),
    *(
        Statement(Syntax(command, free_text=True), None, result_class=SpregressResult)
        for command in _OTHER_SPATIAL_MODELS.split()
    ),
)

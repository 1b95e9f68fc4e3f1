using System.Collections.Concurrent;
using System.Reflection;
using SparCml.Learning.Common;
using static TorchSharp.torch.optim;
using static TorchSharp.torch.optim.lr_scheduler;

namespace SparCml.Torch;

/// <summary>A learning-rate scheduler's state as bytes.</summary>
/// <remarks>
/// TorchSharp's schedulers cannot save themselves. So this takes every field that is a number or a list of doubles, by name, and those of
/// the schedulers within it. In TorchSharp's own, all other fields are settings, which <c>SchedulerFieldTests</c> holds. A scheduler of the
/// user's own may keep state in other fields, and gets a warning that names them.
/// </remarks>
internal static class SchedulerBytes
{
    private const BindingFlags OwnFields = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly;

    private static readonly ConcurrentDictionary<Type, bool> s_checkedTypes = [];

    /// <summary>Names the user's fields that could change and are not saved, on standard error, once for each type of scheduler.</summary>
    /// <remarks>It is no error, since such a field may be a setting, or be registered as state of its own.</remarks>
    public static void WarnOfUnsavedFields(LRScheduler scheduler)
    {
        if (s_checkedTypes.TryAdd(scheduler.GetType(), true) && UnsavedFields(scheduler) is [_, ..] names)
        {
            Console.Error.WriteLine(
                $"SparCML warns: it does not save {string.Join(", ", names)} of the scheduler {scheduler.GetType().Name}. "
                + "If that changes in training, keep it in an int, long, float or double, or register it as state of your own.");
        }

        foreach (LRScheduler inner in Fields(scheduler.GetType()).SelectMany(field => SchedulersIn(field.GetValue(scheduler)) ?? []))
            WarnOfUnsavedFields(inner);
    }

    public static void Save(LRScheduler scheduler, BinaryWriter writer)
    {
        List<(string Path, double Value, Action<double> Set)> numbers = [.. Numbers(scheduler)];
        writer.Write(numbers.Count);
        foreach ((string path, double value, _) in numbers)
        {
            writer.Write(path);
            writer.Write(value);
        }
    }

    public static void Load(LRScheduler scheduler, BinaryReader reader)
    {
        List<(string Path, double Value)> stored = reader.ReadList(_ => (reader.ReadString(), reader.ReadDouble()));
        List<(string Path, double Value, Action<double> Set)> numbers = [.. Numbers(scheduler)];
        if (!stored.Select(number => number.Path).SequenceEqual(numbers.Select(number => number.Path)))
            throw new InvalidDataException($"It is of another kind of scheduler than this {scheduler.GetType().Name}.");
        for (int i = 0; i < stored.Count; i++)
            numbers[i].Set(stored[i].Value);
    }

    private static IEnumerable<(string Path, double Value, Action<double> Set)> Numbers(LRScheduler scheduler) =>
        Fields(scheduler.GetType()).SelectMany(field => NumbersIn(field, scheduler) ?? []);

    /// <returns>Null if the field is not saved.</returns>
    private static IEnumerable<(string Path, double Value, Action<double> Set)>? NumbersIn(FieldInfo field, LRScheduler scheduler) =>
        field.GetValue(scheduler) switch
        {
            int value => [(field.Name, value, number => field.SetValue(scheduler, (int)number))],
            long value => [(field.Name, value, number => field.SetValue(scheduler, (long)number))],
            float value => [(field.Name, value, number => field.SetValue(scheduler, (float)number))],
            double value => [(field.Name, value, number => field.SetValue(scheduler, number))],
            IList<double> list => list.Select((value, i) => ($"{field.Name}[{i}]", value, (Action<double>)(number => list[i] = number))),
            var other => SchedulersIn(other)?.SelectMany(Numbers),
        };

    private static IEnumerable<LRScheduler>? SchedulersIn(object? value) => value switch
    {
        LRScheduler one => [one],
        IEnumerable<LRScheduler> several => several,
        _ => null,
    };

    private static string[] UnsavedFields(LRScheduler scheduler) =>
    [
        .. Fields(scheduler.GetType())
            .Where(field => field.DeclaringType!.Assembly != typeof(LRScheduler).Assembly)
            .Where(field => NumbersIn(field, scheduler) is null && CouldBeState(field))
            .Select(field => $"'{SourceName(field)}'"),
    ];

    private static bool CouldBeState(FieldInfo field)
    {
        Type type = field.FieldType;
        bool isConstant = field.IsInitOnly && (type.IsValueType || type == typeof(string));
        return !isConstant && !type.IsAssignableTo(typeof(Delegate)) && !type.IsAssignableTo(typeof(Optimizer));
    }

    /// <summary>The compiler names the field of a property or of a primary constructor's parameter with that name in brackets.</summary>
    private static string SourceName(FieldInfo field) => field.Name.TrimStart('<').Split('>')[0];

    private static IEnumerable<FieldInfo> Fields(Type? type) =>
        type is null ? [] : [.. Fields(type.BaseType), .. type.GetFields(OwnFields).OrderBy(field => field.Name, StringComparer.Ordinal)];
}
